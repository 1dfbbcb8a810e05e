version: v2
modules:
  - path: .
    includes: [proto]
lint:
  use: [STANDARD, COMMENT_MESSAGE, COMMENT_RPC, COMMENT_SERVICE]
  except: [PACKAGE_DIRECTORY_MATCH]
breaking:
  use: [PACKAGE]
