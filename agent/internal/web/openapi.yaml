openapi: 3.0.3
info:
  title: Coppice
  version: "1"
  description: |
    Every master serves this on its own port. docs/http.md has examples and limits.
    Later releases add routes and fields, so pass over the fields that you do not know.
  license: {name: Apache-2.0}
servers: [{url: /}]
security: [{token: []}, {session: []}]

paths:
  /healthz:
    get:
      operationId: health
      summary: Say whether this master knows a leader
      security: []
      responses:
        "200": {description: It does., content: {application/json: {schema: {type: object, required: [status], properties: {status: {type: string, enum: [ok]}}}}}}
        default: {$ref: "#/components/responses/Error"}
  /metrics:
    get:
      operationId: metrics
      summary: Give the Prometheus metrics of this master, or of another node
      parameters: [{name: node, in: query, schema: {type: string}, description: The node's name.}]
      responses:
        "200": {description: The text format., content: {text/plain: {schema: {type: string}}}}
        default: {$ref: "#/components/responses/Error"}
  /metrics/targets:
    get:
      operationId: metricsTargets
      summary: List every node for Prometheus's HTTP service discovery
      responses:
        "200":
          description: One group for each node.
          content:
            application/json:
              schema:
                type: array
                items:
                  type: object
                  required: [targets, labels]
                  properties: {targets: {$ref: "#/components/schemas/Texts"}, labels: {type: object, additionalProperties: {type: string}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/openapi.json:
    get:
      operationId: description
      summary: Give this description
      responses:
        "200": {description: OpenAPI., content: {application/json: {schema: {type: object, additionalProperties: true}}}}
        default: {$ref: "#/components/responses/Error"}

  /api/v1/session:
    get:
      operationId: showSession
      summary: Say who is signed in, and where
      responses:
        "200": {description: The session., content: {application/json: {schema: {$ref: "#/components/schemas/Session"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: signOut
      summary: Void the session or the token of this request
      responses:
        "204": {description: It is void.}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/session/handover:
    post:
      operationId: handOver
      summary: Make a one-time code with which a session goes on at another master
      description: The page posts it to that master's /login, as the field `token` of a form.
      security: [{session: []}]
      responses:
        "200":
          description: The code.
          content: {application/json: {schema: {type: object, required: [code, expires], properties: {code: {type: string}, expires: {$ref: "#/components/schemas/Time"}}}}}
        default: {$ref: "#/components/responses/Error"}

  /api/v1/jobs:
    get:
      operationId: listJobs
      summary: List and search jobs, newest first
      parameters:
        - {name: state, in: query, schema: {$ref: "#/components/schemas/JobState"}}
        - {name: search, in: query, schema: {type: string, maxLength: 200}, description: "Words that must all be in the id, the title, the service, the user or a node's name, in any case."}
        - {name: all_users, in: query, schema: {type: boolean}, description: "Everyone's jobs, for an admin."}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 50}}
        - $ref: "#/components/parameters/Cursor"
      responses:
        "200":
          description: A page.
          content: {application/json: {schema: {type: object, required: [jobs, more], properties: {jobs: {type: array, items: {$ref: "#/components/schemas/Job"}}, more: {$ref: "#/components/schemas/More"}, next: {$ref: "#/components/schemas/Next"}}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: submitJob
      summary: Call a service, or run a script
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: "#/components/schemas/Call"}}
          multipart/form-data: {schema: {$ref: "#/components/schemas/Upload"}}
      responses:
        "201":
          description: The job is durable.
          headers: {Location: {schema: {type: string}}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Job"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/jobs/{id}:
    parameters: [{$ref: "#/components/parameters/Job"}]
    get:
      operationId: showJob
      summary: Describe a job, or one of its tasks
      parameters: [{$ref: "#/components/parameters/Task"}]
      responses:
        "200": {$ref: "#/components/responses/Job"}
        default: {$ref: "#/components/responses/Error"}
    patch:
      operationId: setJob
      summary: Change the time between a job's checkpoints
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [checkpoint_every], properties: {checkpoint_every: {$ref: "#/components/schemas/Interval"}}}}}
      responses:
        "200": {$ref: "#/components/responses/Job"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: cancelJob
      summary: Cancel a job, unless it has ended
      responses:
        "200": {$ref: "#/components/responses/Job"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/jobs/{id}/migrate:
    post:
      operationId: migrateJob
      summary: Move a running job with a checkpoint, and answer once it has moved
      parameters: [{$ref: "#/components/parameters/Job"}, {$ref: "#/components/parameters/Task"}]
      requestBody:
        content: {application/json: {schema: {type: object, properties: {to: {type: string, description: The SeD. The default is any other.}}}}}
      responses:
        "200": {$ref: "#/components/responses/Job"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/jobs/{id}/tasks:
    get:
      operationId: listTasks
      summary: List the tasks of an array or a workflow that have ended, in the order in which they did
      parameters:
        - $ref: "#/components/parameters/Job"
        - {name: running, in: query, schema: {type: boolean}, description: List those that run instead.}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 50}}
        - $ref: "#/components/parameters/Cursor"
      responses:
        "200":
          description: A page.
          content: {application/json: {schema: {type: object, required: [tasks, more], properties: {tasks: {type: array, items: {$ref: "#/components/schemas/Job"}}, more: {$ref: "#/components/schemas/More"}, next: {$ref: "#/components/schemas/Next"}}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/jobs/{id}/logs:
    get:
      operationId: showLogs
      summary: Give what a command has printed so far
      parameters: [{$ref: "#/components/parameters/Job"}, {$ref: "#/components/parameters/Task"}]
      responses:
        "200": {description: The log., content: {application/json: {schema: {$ref: "#/components/schemas/Log"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/jobs/{id}/logs/text:
    get:
      operationId: downloadLog
      summary: Download what a command has printed so far, with both streams in one file
      parameters: [{$ref: "#/components/parameters/Job"}, {$ref: "#/components/parameters/Task"}]
      responses:
        "200": {description: The bytes as they were printed., content: {text/plain: {schema: {type: string}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/jobs/{id}/logs/stream:
    get:
      operationId: followLogs
      summary: Stream a command's log from its start, through restarts and changes of leader
      description: |
        Server-sent events. Each `log` has a Log as its data, with the next piece. The last is `end`, with the Job,
        or `failure`, with an Error.
      parameters: [{$ref: "#/components/parameters/Job"}, {$ref: "#/components/parameters/Task"}]
      responses:
        "200": {$ref: "#/components/responses/Stream"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/jobs/{id}/result:
    get:
      operationId: showResult
      summary: Download the result of a job that has ended
      description: |
        That of a service or a workflow is its value. That of a command, also of one that failed, is
        `{"exit_code", "stdout", "stderr", "files"}`. The status is 409 while the job has not ended, and 422 if it ended with no result.
      parameters: [{$ref: "#/components/parameters/Job"}, {$ref: "#/components/parameters/Task"}]
      responses:
        "200": {description: The result., content: {application/json: {schema: {nullable: true}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/jobs/{id}/files:
    get:
      operationId: listFiles
      summary: List the files of a result
      parameters: [{$ref: "#/components/parameters/Job"}, {$ref: "#/components/parameters/Task"}, {$ref: "#/components/parameters/Limit"}, {$ref: "#/components/parameters/Cursor"}]
      responses:
        "200":
          description: A page.
          content: {application/json: {schema: {type: object, required: [files, more], properties: {files: {type: array, items: {$ref: "#/components/schemas/File"}}, more: {$ref: "#/components/schemas/More"}, next: {$ref: "#/components/schemas/Next"}}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/jobs/{id}/files/{name}:
    get:
      operationId: downloadFile
      summary: Download one file of a result
      parameters:
        - $ref: "#/components/parameters/Job"
        - {name: name, in: path, required: true, schema: {type: string}, description: As the list gives it. Its slashes may be escaped or not.}
        - $ref: "#/components/parameters/Task"
      responses:
        "200": {description: The file., content: {application/octet-stream: {schema: {type: string, format: binary}}}}
        "206": {description: The one range of bytes that the header `Range` asks for., content: {application/octet-stream: {schema: {type: string, format: binary}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/jobs/{id}/archive:
    get:
      operationId: downloadArchive
      summary: Download all files of a result as a zip archive
      description: That of an array has a folder for each task that has ended.
      parameters: [{$ref: "#/components/parameters/Job"}, {$ref: "#/components/parameters/Task"}]
      responses:
        "200": {description: The archive., content: {application/zip: {schema: {type: string, format: binary}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/work:
    get:
      operationId: listWork
      summary: List recent attempts of jobs and tasks, by their end and latest first
      description: A user gets their own, and an admin everyone's. Calls that are not jobs leave no record.
      parameters:
        - {name: window, in: query, schema: {type: string, default: 15m}, description: How far back to look.}
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/Cursor"
      responses:
        "200":
          description: A page.
          content: {application/json: {schema: {type: object, required: [spans, now, more], properties: {spans: {type: array, items: {$ref: "#/components/schemas/Span"}}, now: {$ref: "#/components/schemas/Time"}, more: {$ref: "#/components/schemas/More"}, next: {$ref: "#/components/schemas/Next"}}}}}
        default: {$ref: "#/components/responses/Error"}

  /api/v1/services:
    get:
      operationId: listServices
      summary: List what can be called, without the schemas
      parameters: [{$ref: "#/components/parameters/Limit"}, {$ref: "#/components/parameters/Cursor"}]
      responses:
        "200":
          description: A page.
          content: {application/json: {schema: {type: object, required: [services, more], properties: {services: {type: array, items: {$ref: "#/components/schemas/Service"}}, more: {$ref: "#/components/schemas/More"}, next: {$ref: "#/components/schemas/Next"}}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/services/{name}:
    get:
      operationId: showService
      summary: Describe a service, with the schemas of its input and its output
      parameters: [{$ref: "#/components/parameters/Name"}]
      responses:
        "200": {description: The service., content: {application/json: {schema: {$ref: "#/components/schemas/Service"}}}}
        default: {$ref: "#/components/responses/Error"}

  /api/v1/nodes:
    get:
      operationId: listNodes
      summary: List the nodes by name
      parameters: [{$ref: "#/components/parameters/Limit"}, {$ref: "#/components/parameters/Cursor"}]
      responses:
        "200":
          description: A page.
          content: {application/json: {schema: {type: object, required: [nodes, more], properties: {nodes: {type: array, items: {$ref: "#/components/schemas/Node"}}, more: {$ref: "#/components/schemas/More"}, next: {$ref: "#/components/schemas/Next"}}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/nodes/{name}/{action}:
    post:
      operationId: steerNode
      summary: Drain a SeD, let it have work again, put it to sleep or wake it, as an admin
      parameters:
        - $ref: "#/components/parameters/Name"
        - {name: action, in: path, required: true, schema: {type: string, enum: [drain, resume, sleep, wake]}}
      responses:
        "202":
          description: The request is recorded. The node's state shows how far it has come.
          content: {application/json: {schema: {type: object, required: [name, action], properties: {name: {type: string}, action: {type: string}}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/links:
    get:
      operationId: listLinks
      summary: List each node's link to its parent, and its failures
      parameters: [{$ref: "#/components/parameters/Limit"}, {$ref: "#/components/parameters/Cursor"}]
      responses:
        "200":
          description: A page.
          content: {application/json: {schema: {type: object, required: [links, more], properties: {links: {type: array, items: {$ref: "#/components/schemas/Link"}}, more: {$ref: "#/components/schemas/More"}, next: {$ref: "#/components/schemas/Next"}}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/shares:
    get:
      operationId: listShares
      summary: List what each user has of the grid
      description: An admin gets all users, and a user gets only themselves.
      parameters: [{$ref: "#/components/parameters/Limit"}, {$ref: "#/components/parameters/Cursor"}]
      responses:
        "200":
          description: A page.
          content: {application/json: {schema: {type: object, required: [users, more], properties: {users: {type: array, items: {$ref: "#/components/schemas/Share"}}, more: {$ref: "#/components/schemas/More"}, next: {$ref: "#/components/schemas/Next"}}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/power:
    get:
      operationId: showPower
      summary: Describe power management, with a page of the SeDs
      parameters: [{$ref: "#/components/parameters/Limit"}, {$ref: "#/components/parameters/Cursor"}]
      responses:
        "200": {description: The grid and a page., content: {application/json: {schema: {$ref: "#/components/schemas/Power"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/stores:
    get:
      operationId: checkStores
      summary: Have the leader write, read and delete an object on each copy of the store
      responses:
        "200":
          description: All copies.
          content:
            application/json:
              schema:
                type: object
                required: [stores]
                properties:
                  stores:
                    type: array
                    items: {type: object, required: [name, ok], properties: {name: {type: string}, ok: {type: boolean}, problem: {type: string}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/flows:
    get:
      operationId: listFlows
      summary: List the flows that run as streams, or wait to
      description: A user gets their own, and an admin everyone's.
      parameters: [{$ref: "#/components/parameters/Limit"}, {$ref: "#/components/parameters/Cursor"}]
      responses:
        "200":
          description: A page.
          content: {application/json: {schema: {type: object, required: [flows, more], properties: {flows: {type: array, items: {$ref: "#/components/schemas/Flow"}}, more: {$ref: "#/components/schemas/More"}, next: {$ref: "#/components/schemas/Next"}}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/flows/{id}/picture:
    get:
      operationId: drawFlow
      summary: Draw a flow's plan, with its routes and its bottleneck
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}}
        - {name: plan, in: query, schema: {type: string}, description: "It is ignored. A browser keeps pictures by their address, so a page varies this with the plan."}
      responses:
        "200": {description: The picture., content: {image/svg+xml: {schema: {type: string}}}}
        default: {$ref: "#/components/responses/Error"}

  /api/v1/events:
    get:
      operationId: listEvents
      summary: List the events that the caller may see
      parameters:
        - {name: order, in: query, schema: {type: string, enum: [oldest, newest], default: oldest}, description: Which come first.}
        - {name: kind, in: query, schema: {type: string}, description: "Only these kinds, between commas."}
        - {name: search, in: query, schema: {type: string, maxLength: 200}, description: "Words that must all be in the kind, the node, the user, the call or the message, in any case."}
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/Cursor"
      responses:
        "200":
          description: A page.
          content:
            application/json:
              schema:
                type: object
                required: [events, last, more]
                properties:
                  events: {type: array, items: {$ref: "#/components/schemas/Event"}}
                  last: {type: integer, description: The number up to which the log was read. A stream goes on from there.}
                  more: {$ref: "#/components/schemas/More"}
                  next: {$ref: "#/components/schemas/Next"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/events/stream:
    get:
      operationId: followEvents
      summary: Stream events as they happen, with no gap and no repeat through a change of leader
      description: Server-sent events with no name. Each has its number as its id, and an Event as its data. One named `failure` ends the stream, with an Error.
      parameters:
        - {name: after, in: query, schema: {type: integer, minimum: 0, default: 0}, description: Leave out the events up to this number.}
        - {name: Last-Event-ID, in: header, schema: {type: integer}, description: The same. It beats the parameter.}
      responses:
        "200": {$ref: "#/components/responses/Stream"}
        default: {$ref: "#/components/responses/Error"}

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: "From: coppice ui --json"}
    session: {type: apiKey, in: cookie, name: coppice-GRID, description: "The dashboard's, where GRID is the grid's id. A change also needs the header Coppice-Page, with any value."}
  parameters:
    Job: {name: id, in: path, required: true, schema: {type: string}}
    Name: {name: name, in: path, required: true, schema: {type: string}}
    Task: {name: task, in: query, schema: {type: string}, description: "One task: an array's by its index, or a workflow's by its name."}
    Limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000, default: 1000}}
    Cursor: {name: cursor, in: query, schema: {type: string}, description: The `next` of the page before.}
  responses:
    Job: {description: The job as it is now., content: {application/json: {schema: {$ref: "#/components/schemas/Job"}}}}
    Stream: {description: Server-sent events., content: {text/event-stream: {schema: {type: string}}}}
    Error: {description: The request failed., content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}}
  schemas:
    Error:
      type: object
      required: [error]
      properties:
        error:
          type: object
          required: [kind, message]
          properties:
            kind: {type: string, example: not found}
            message: {type: string, description: It names the cause and the next step.}
    More: {type: boolean, description: There is a further page.}
    Next: {type: string, description: The cursor of that page.}
    Time: {type: string, format: date-time}
    TimeOrNull: {type: string, format: date-time, nullable: true}
    Texts: {type: array, items: {type: string}}
    Interval: {type: string, description: "The time between checkpoints, or auto, or off.", example: 30s}
    Session:
      type: object
      required: [user, role, expires, grid, master, masters, now, upload_limit]
      properties:
        user: {type: string}
        role: {type: string, enum: [user, admin]}
        expires: {$ref: "#/components/schemas/Time"}
        grid: {type: string}
        master: {type: string, description: The name of the master that answers.}
        masters: {type: array, items: {type: string}, description: The URLs of the others.}
        now: {$ref: "#/components/schemas/Time"}
        upload_limit: {type: integer, description: In bytes.}

    Call:
      type: object
      required: [service]
      description: The options are the flags of `coppice call`.
      properties:
        service: {type: string}
        input: {nullable: true}
        name: {type: string, description: What lists call the job.}
        key: {type: string, description: "With the key of one of the user's jobs, the answer is that job."}
        checkpoint_every: {$ref: "#/components/schemas/Interval"}
        cpus: {type: integer}
        memory: {type: string, example: 2GiB}
        labels: {type: string, example: "site=lab,gpu=a100"}
        resources: {type: string, example: gpu=1}
        "on": {type: string}
        priority: {type: integer}
        retries: {type: integer}
        stay: {type: boolean}
        timeout: {type: string}
        at_most_once: {type: boolean}
    Upload:
      type: object
      required: [script]
      description: The options are the flags of `coppice run`. A field that is empty counts as absent.
      properties:
        script: {type: string, format: binary}
        input: {type: array, items: {type: string, format: binary}, description: A file's name may have folders in it.}
        interpreter: {type: string, description: "The program that runs the script. The default follows from its #! line, or else from the end of its name."}
        arg: {$ref: "#/components/schemas/Texts"}
        output: {$ref: "#/components/schemas/Texts"}
        env: {$ref: "#/components/schemas/Texts"}
        name: {type: string}
        key: {type: string}
        checkpoint: {type: string, enum: ["off", files, process]}
        checkpoint_every: {$ref: "#/components/schemas/Interval"}
        array: {type: string, example: 1-100}
        time_limit: {type: string}
        image: {type: string}
        cpus: {type: integer}
        memory: {type: string}
        labels: {type: string}
        resources: {type: string}
        "on": {type: string}
        priority: {type: integer}
        retries: {type: integer}
        stay: {type: boolean}

    JobState: {type: string, enum: [queued, running, succeeded, failed, cancelled]}
    Job:
      type: object
      required: [id, user, service, state, reason, exit_code, submitted, ended, checkpoints, attempts, statistics]
      properties:
        id: {type: string}
        user: {type: string}
        service: {type: string, description: "`command` for a program."}
        title: {type: string}
        state: {$ref: "#/components/schemas/JobState"}
        reason: {type: string, description: "Why it waits, failed or was cancelled."}
        exit_code: {type: integer, nullable: true}
        submitted: {$ref: "#/components/schemas/TimeOrNull"}
        ended: {$ref: "#/components/schemas/TimeOrNull"}
        checkpoints: {type: integer}
        interval: {type: string, description: "The time between checkpoints and how it was chosen, in words."}
        progress: {type: string, example: 3 of 10}
        progress_share: {type: number, minimum: 0, maximum: 1}
        warning: {type: string}
        attempts: {type: array, items: {$ref: "#/components/schemas/Attempt"}}
        statistics: {$ref: "#/components/schemas/Statistics"}
        tasks:
          type: object
          description: Set for an array or a workflow.
          required: [total, queued, running, succeeded, failed, cancelled]
          properties: {total: {type: integer}, queued: {type: integer}, running: {type: integer}, succeeded: {type: integer}, failed: {type: integer}, cancelled: {type: integer}}
        workflow: {type: boolean}
        task: {type: integer, description: Set for one task.}
        task_name: {type: string}
        reused_from: {type: string, description: The earlier job in which a workflow's task ran.}
    Attempt:
      type: object
      required: [node, started, ended, outcome, resumed, checkpoints]
      properties:
        node: {type: string}
        started: {$ref: "#/components/schemas/TimeOrNull"}
        ended: {$ref: "#/components/schemas/TimeOrNull"}
        outcome: {type: string, enum: [running, succeeded, failed, cancelled, lost, moved]}
        resumed: {type: boolean, description: It went on from a checkpoint.}
        checkpoints: {type: integer}
        saved:
          type: array
          description: Some of those checkpoints, and always the newest.
          items: {type: object, required: [time, size], properties: {time: {$ref: "#/components/schemas/Time"}, size: {type: integer}}}
    Statistics:
      type: object
      required: [wait_seconds, run_seconds, checkpoint_seconds, saved_seconds, lost_seconds]
      properties:
        wait_seconds: {type: number}
        run_seconds: {type: number}
        cpu_seconds: {type: number, description: Absent if it was not measured.}
        peak_memory: {type: integer, description: In bytes. Absent if it was not measured.}
        checkpoint_seconds: {type: number, description: How long the work stood still for checkpoints.}
        saved_seconds: {type: number, description: The running time that checkpoints kept from being done again.}
        lost_seconds: {type: number, description: The running time that was in vain.}
    Span:
      type: object
      required: [job, user, service, attempt]
      properties:
        job: {type: string}
        task: {type: string}
        user: {type: string}
        service: {type: string}
        title: {type: string}
        attempt: {$ref: "#/components/schemas/Attempt"}
    Log: {type: object, required: [stdout, stderr], properties: {stdout: {type: string}, stderr: {type: string}}}
    File: {type: object, required: [name, size], properties: {name: {type: string}, size: {type: integer}}}

    Service:
      type: object
      required: [name, seds, slots, profiles]
      properties:
        name: {type: string}
        seds: {$ref: "#/components/schemas/Texts"}
        slots: {type: integer}
        profiles:
          type: array
          description: More than one if the SeDs disagree. That of the most SeDs is first.
          items:
            type: object
            required: [version, description, seds, slots]
            properties:
              version: {type: string}
              description: {type: string}
              seds: {$ref: "#/components/schemas/Texts"}
              slots: {type: integer}
              input: {type: object, additionalProperties: true, description: JSON Schema.}
              output: {type: object, additionalProperties: true}
              unavailable: {type: boolean}
    Node:
      type: object
      required: [name, role, parent, state, leader, address, pid, slots, busy, cores, memory, services]
      properties:
        name: {type: string}
        role: {type: string, enum: [master, agent, sed]}
        parent: {type: string}
        state: {type: string, description: "running, joining, draining, drained, suspending, asleep, waking or down."}
        leader: {type: boolean}
        address: {type: string}
        pid: {type: integer}
        version: {type: string, description: "The release of Coppice that it runs. A node that is down has none."}
        slots: {type: integer}
        busy: {type: integer}
        cores: {type: integer}
        memory: {type: integer}
        services: {$ref: "#/components/schemas/Texts"}
        labels: {type: object, additionalProperties: {type: string}}
        resources: {type: object, additionalProperties: {type: integer}}
    Link:
      type: object
      required: [node, parent, failures, observed_seconds, failures_per_hour]
      properties:
        node: {type: string}
        parent: {type: string}
        delay_seconds: {type: number, description: The round trip. Absent until it is measured.}
        jitter_seconds: {type: number}
        loss: {type: number, description: The share of lost heartbeats.}
        failures: {type: integer}
        observed_seconds: {type: number}
        failures_per_hour: {type: number}
    Event:
      type: object
      required: [number, time, kind, node, message, reporter, failures_per_hour]
      properties:
        number: {type: integer}
        time: {$ref: "#/components/schemas/Time"}
        kind: {type: string, example: suspicion}
        node: {type: string}
        user: {type: string}
        call: {type: string}
        message: {type: string}
        reporter: {type: string}
        delay_seconds: {type: number}
        loss: {type: number}
        failures_per_hour: {type: number}
    Share:
      type: object
      required: [name, weight, priority, dominant_share, running, queued, slots, memory]
      properties:
        name: {type: string}
        weight: {type: number}
        priority: {type: integer}
        max_running: {type: integer}
        max_queued: {type: integer}
        max_stored: {type: integer}
        dominant_share: {type: number}
        dominant_resource: {type: string}
        running: {type: integer}
        queued: {type: integer}
        slots: {type: integer}
        memory: {type: integer}
        stored: {type: integer}
    Power:
      type: object
      required: ["on", mode, protected, load, target, nodes, more]
      properties:
        "on": {type: boolean}
        idle_seconds: {type: number}
        reserve: {type: integer}
        forecast: {type: boolean}
        wake_time_seconds: {type: number}
        prefer: {type: string}
        protect: {type: string}
        zone: {type: string}
        mode: {type: string}
        protected: {type: boolean}
        load: {type: integer, description: Slots that are in use or waited for.}
        target: {type: integer, description: Slots to keep awake.}
        estimated_used_kwh: {type: number, description: Absent until some SeD has had watts.}
        estimated_saved_kwh: {type: number}
        since: {$ref: "#/components/schemas/Time"}
        nodes:
          type: array
          items:
            type: object
            required: [name, state, slots, busy]
            properties:
              name: {type: string}
              kind: {type: string, enum: [server, board]}
              state: {type: string}
              slots: {type: integer}
              busy: {type: integer}
              watts: {type: number}
              reason: {type: string}
              by_hand: {type: boolean}
        more: {$ref: "#/components/schemas/More"}
        next: {$ref: "#/components/schemas/Next"}
    Flow:
      type: object
      required: [id, user, name]
      description: It has either a plan, or a reason why it waits.
      properties:
        id: {type: string, description: It lasts until the leader changes.}
        user: {type: string}
        name: {type: string}
        reason: {type: string}
        plan:
          type: object
          required: [throughput, placement, routes, bottleneck]
          properties:
            throughput: {type: number, description: Items a second.}
            placement: {type: object, additionalProperties: {type: string}}
            bottleneck: {type: string}
            routes:
              type: array
              items:
                type: object
                required: [from, to, path, bandwidth]
                properties: {from: {type: string}, to: {type: string}, path: {$ref: "#/components/schemas/Texts"}, bandwidth: {type: number, description: Bytes a second.}}
