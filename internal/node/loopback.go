package node

import (
	"errors"
	"math/rand/v2"
	"net"
	"os"
	"runtime"
	"strconv"
	"sync"
	"syscall"
)

// claims keeps the sockets of claim from the collector.
var claims sync.Map

// claim keeps other callers of LastingLoopbackAddress from a port for as long as this process lives, since
// the port is free until its node starts and whenever that is down. Only Linux has such sockets.
func claim(port int) error {
	if runtime.GOOS != "linux" {
		return nil
	}
	socket, err := net.ListenPacket("unixgram", "@coppice-port-"+strconv.Itoa(port))
	if errors.Is(err, syscall.EADDRINUSE) {
		return err
	}
	claims.Store(port, socket)
	return nil
}

// LastingLoopbackAddress returns a free address below the ports that systems give to outgoing
// connections, so that it is likely to be free again after a restart.
func LastingLoopbackAddress() (address string, err error) {
	if runtime.GOOS == "linux" {
		// A child that is forked meanwhile would hold the port until its exec. Elsewhere net takes this lock itself.
		// Package os forks once without it, to try the kernel, at its first dealing with a process.
		if self, err := os.FindProcess(os.Getpid()); err == nil {
			_ = self.Release()
		}
		syscall.ForkLock.RLock()
		defer syscall.ForkLock.RUnlock()
	}
	for range 100 {
		var p *port
		number := 10_000 + rand.N(22_000)
		if err = claim(number); err != nil {
			continue
		}
		if p, err = openPort("127.0.0.1", number); err == nil {
			return p.address().String(), errors.Join(p.tcp.Close(), p.udp.Close())
		}
	}
	return "", err
}
