// Package relaytest tests grids of real processes behind firewalls and NAT, in network namespaces.
package relaytest
