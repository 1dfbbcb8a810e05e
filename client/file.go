package client

import "github.com/coppice-grid/coppice/internal/codec"

// File is a file that travels with an input or a result, anywhere inside the value. It is streamed,
// so it may be of any size.
//
// Its methods Path and String give the receiver's copy, and Name the file's name without its folder.
// MarshalCBOR and UnmarshalCBOR are only for its way through a call. A service's copy lasts until the
// call ends. A caller's copy is the caller's to remove: see FilesTo.
type File = codec.File

// NewFile names a file to send. It must not change until the call has ended.
func NewFile(path string) File { return codec.NewFile(path) }
