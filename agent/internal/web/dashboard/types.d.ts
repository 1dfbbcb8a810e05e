// The API's types come from openapi.yaml, through make lint-js, so the pages are checked against it.
type Schemas = import("../../../../bin/_js/openapi").components["schemas"];
type Operations = import("../../../../bin/_js/openapi").operations;

type Session = Schemas["Session"];
type Job = Schemas["Job"];
type Attempt = Schemas["Attempt"];
type Span = Schemas["Span"];
type GridNode = Schemas["Node"];
type GridEvent = Schemas["Event"];
type Link = Schemas["Link"];
type Share = Schemas["Share"];
type Power = Schemas["Power"];
type Flow = Schemas["Flow"];
type Service = Schemas["Service"];

/** What an operation answers when it succeeds. */
type Answer<Name extends keyof Operations> = Operations[Name]["responses"] extends {
  200: { content: { "application/json": infer Body } };
}
  ? Body
  : never;

type Query = Record<string, string | number | boolean | undefined>;
type Child = Node | string | number | false | null | undefined | Child[];
type Page = import("./app/lib/page.js").Page;

/** The part of JSON Schema that profiles use. */
interface Schema {
  $ref?: string;
  $defs?: Record<string, Schema>;
  type?: string;
  format?: string;
  description?: string;
  minimum?: number;
  maximum?: number;
  minItems?: number;
  anyOf?: Schema[];
  items?: Schema;
  prefixItems?: Schema[];
  properties?: Record<string, Schema>;
  patternProperties?: Record<string, Schema>;
  "x-order"?: string[];
  "x-keys"?: Schema;
}
