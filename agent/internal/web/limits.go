package web

import (
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/coppice-grid/coppice/internal/fault"
)

// The limits of one master. docs/limits.md states them.
const (
	maxConnections = 4096
	maxHeader      = 64 << 10
	headerTime     = 10 * time.Second
	// stallTime is how long a body may make no progress, in either direction.
	stallTime = time.Minute
	idleTime  = 2 * time.Minute
	// answerTime bounds a request that only asks the leader something. It outlasts an election.
	answerTime = 20 * time.Second
	// leaderlessTime is how long a submission waits for an election.
	leaderlessTime = 8 * time.Second

	// Each user has a rate and a burst of requests, and so many under way. Metrics count apart.
	userRate, userBurst       = 200, 1000
	metricsRate, metricsBurst = 1000, 10_000
	maxUnderWay               = 128
	// maxBulky is how many of those may hold much memory or disk. Further ones wait.
	maxBulky = 4
	// Each address has a rate and a burst of requests without good credentials.
	strangerRate, strangerBurst = 20, 200
	maxStrangers                = 10_000

	defaultUploadLimit = 1 << 30
	// An upload has so many files and folders, and so many bytes in their paths.
	maxUploadFiles, maxUploadPaths = 200_000, 32 << 20
	maxJSON                        = 16 << 20
	// maxFields bounds the fields of a form that are not files, all together.
	maxFields = 1 << 20
	maxResult = 128 << 20
	// A zip's directory stays in memory until its end, and takes about zipEntry and the name for each file.
	maxZipDirectory, zipEntry = 512 << 20, 256
)

var errStranger = fault.New(tooMany, "your address has sent over %d requests a second without good credentials; wait a moment", strangerRate)

// strangers limits the requests of those who are not signed in.
type strangers struct {
	mu    sync.Mutex
	known map[netip.Addr]*rate.Limiter
}

func (s *strangers) allow(address netip.Addr) bool {
	// One machine can have a whole network of IPv6 addresses.
	if network, err := address.Prefix(64); err == nil {
		address = network.Addr()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.known[address] == nil {
		if s.known == nil || len(s.known) >= maxStrangers {
			s.known = make(map[netip.Addr]*rate.Limiter)
		}
		s.known[address] = rate.NewLimiter(strangerRate, strangerBurst)
	}
	return s.known[address].Allow()
}
