package transport

import (
	"reflect"
	"runtime/debug"
)

// Build returns the version of Coppice, for people to read: peers compare only their Protocol.
func Build() string {
	if build, ok := debug.ReadBuildInfo(); ok {
		// In a user's own program, Coppice is not the main module.
		for _, module := range append(build.Deps, &build.Main) {
			if module.Path+"/internal/transport" == reflect.TypeFor[Conn]().PkgPath() {
				return module.Version
			}
		}
	}
	return "unknown"
}
