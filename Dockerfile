# An image that runs any node, or the command line. docs/install.md says how.
ARG GO_IMAGE=golang:1.27
ARG BASE_IMAGE=debian:stable-slim

FROM ${GO_IMAGE} AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
# This takes .git too, from which Go reads the version.
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -gcflags=all=-dwarf=false -ldflags='-s -w' -o /coppice ./cmd/coppice

# A SeD's tasks run the programs of this image, so it has a shell and is not empty.
FROM ${BASE_IMAGE}
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /coppice /usr/local/bin/coppice
# One volume then holds both the nodes' state and the client's file.
ENV XDG_STATE_HOME=/var/lib XDG_CONFIG_HOME=/var/lib
VOLUME /var/lib/coppice
EXPOSE 7440/tcp 7440/udp
# It stays root, so that a SeD can run its tasks as nobody and keep its key from them.
ENTRYPOINT ["coppice"]
CMD ["--help"]
