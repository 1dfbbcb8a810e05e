// Package coppicepb is the grid's wire protocol, generated from the .proto files beside it.
//
// What is promised is the wire: the names of services and methods, and the numbers, types and meanings
// of fields. Later releases only add to those, so that nodes and clients of two releases work together.
//
// The Go names are not promised. They follow the generator, and may change in any release. Programs in
// Go use packages client and sed, and programs in other languages the HTTP API.
package coppicepb
