package node

import (
	"cmp"
	"net"
	"net/netip"
	"slices"
	"strconv"

	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
)

// masterPort is where a master listens unless it is told otherwise.
const masterPort = 7440

// port is one port number, for both TCP and UDP.
type port struct {
	tcp *net.TCPListener
	udp *net.UDPConn
}

func (p *port) address() netip.AddrPort { return p.tcp.Addr().(*net.TCPAddr).AddrPort() }

func openPort(host string, number int) (*port, error) {
	listener, err := net.Listen("tcp", net.JoinHostPort(host, strconv.Itoa(number)))
	if err != nil {
		return nil, err
	}
	p := &port{tcp: listener.(*net.TCPListener)}
	if p.udp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(p.address())); err != nil {
		_ = listener.Close()
		return nil, err
	}
	return p, nil
}

func split(address string) (string, int) {
	host, digits, _ := net.SplitHostPort(address)
	number, _ := strconv.Atoi(digits)
	return host, number
}

// Listen opens the node's port. Unless told which, it takes the one that it had, or else a free one.
// A master keeps its addresses until it is given others, since tokens and client files name them.
func (n *Node) Listen() (err error) {
	if n.role == identity.Master {
		n.Config.Listen = cmp.Or(n.Config.Listen, n.state.Listen, ":"+strconv.Itoa(masterPort))
		n.Config.Advertise = cmp.Or(n.Config.Advertise, n.state.advertiseFor(n.Config.Listen))
	}
	host, number := split(n.Config.Listen)
	if n.Config.Listen == "" && !slices.ContainsFunc(n.state.Masters, isRemote) {
		host = "127.0.0.1"
	}
	if _, advertised := split(n.Config.Advertise); number == 0 {
		number = advertised
	}
	n.port, err = openPort(host, cmp.Or(number, n.state.Port))
	pinned := n.role == identity.Master && n.state.Port != 0
	// A port that is free for TCP may be taken for UDP.
	for tries := 0; err != nil && number == 0 && !pinned && tries < 20; tries++ {
		n.port, err = openPort(host, 0)
	}
	if err != nil {
		return fault.New(fault.Invalid, "%w; choose another address with --listen or COPPICE_LISTEN", err)
	}
	n.Heartbeats = fd.Listen(n.port.udp)
	n.state.Port = int(n.port.address().Port())
	n.Address = n.AddressVia(machineIP())
	if n.role == identity.Master {
		if i := slices.Index(n.state.Masters, n.state.Advertise); i >= 0 {
			n.state.Masters[i] = n.Address
		}
		n.state.Listen, n.state.Advertise = net.JoinHostPort(host, strconv.Itoa(n.state.Port)), n.Address
	}
	return nil
}

// advertiseFor returns a master's stored address, with those parts left open that only repeated
// where it listened, so that they follow when it listens elsewhere.
func (s state) advertiseFor(listen string) string {
	host, number := split(s.Advertise)
	before, _ := split(s.Listen)
	now, _ := split(listen)
	if ip, _ := netip.ParseAddr(now); host == before && now != before && now != "" && !ip.IsUnspecified() {
		host = ""
	}
	if number == s.Port {
		number = 0
	}
	return net.JoinHostPort(host, strconv.Itoa(number))
}

func isRemote(address string) bool {
	host, _ := split(address)
	ip, _ := netip.ParseAddr(host)
	return host != "localhost" && !ip.IsLoopback()
}

// AddressVia returns the address to advertise to a parent that this machine reaches from local.
func (n *Node) AddressVia(local netip.Addr) string {
	listening := n.port.address()
	if !listening.Addr().IsUnspecified() {
		local = listening.Addr()
	}
	host, number := split(n.Config.Advertise)
	return net.JoinHostPort(cmp.Or(host, local.Unmap().String()), strconv.Itoa(cmp.Or(number, int(listening.Port()))))
}

// machineIP returns this machine's first address that others might reach, preferring IPv4.
func machineIP() netip.Addr {
	addresses, _ := net.InterfaceAddrs()
	var found []netip.Addr
	for _, a := range addresses {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil && prefix.Addr().IsGlobalUnicast() {
			found = append(found, prefix.Addr())
		}
	}
	if len(found) == 0 {
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	return found[max(slices.IndexFunc(found, netip.Addr.Is4), 0)]
}
