//go:build !unix

package node

func leaveToOwner(string) error { return nil }
