// Package fd is an adaptive failure detector over UDP, after Chen, Toueg and Aguilera, "On the
// Quality of Service of Failure Detectors" (2002).
//
// The observer states a quality of service, never a timeout. It calls [Endpoint.Watch] and carries
// the watch's ticket over a private channel to the observed process, which gives it to
// [Endpoint.Beat]. The watch measures the link's loss and jitter from the heartbeats, and asks for
// the slowest rate that meets the [QoS]. The two clocks need not be synchronised.
//
// Where UDP does not pass, [Watch.Fallback] and [Endpoint.ServeFallback] carry the same packets on a stream.
//
// All decisions are made by a core that has no clock, socket or goroutine. An [Endpoint] runs one
// core on one socket with one goroutine, however many watches and beacons it holds. Only a stream takes more.
package fd
