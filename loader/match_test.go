package loader_test

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"

	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/loader"
)

func TestPrecedence(t *testing.T) {
	h := newHost(t)
	slice := testenv.Cgroup(t)
	service, worker := filepath.Join(slice, "web.service"), filepath.Join(slice, "web.service/worker")
	must(t, os.MkdirAll(worker, 0o750))
	server := h.ns.Listen("127.0.0.1:0")
	var conn *net.TCPConn
	testenv.InCgroup(t, worker, func() { conn = h.ns.Dial(server.String()) })
	h.wantNow(conn, loader.Selector{}, loader.DefaultNumRTT)

	strongestFirst := []loader.Selector{
		{Kind: loader.KindFlow, Flow: h.flow(conn).ID},
		cgroup(t, service),
		cgroup(t, slice),
		cgroup(t, "/"),
		dport(server.Port),
		{Kind: loader.KindSport, Port: uint16(conn.LocalAddr().(*net.TCPAddr).Port)},
		dst("127.0.0.1/32"),
		dst("127.0.0.0/8"),
		dst("0.0.0.0/0"),
		dev("lo"),
		{},
	}
	for i, selector := range strongestFirst {
		h.set(selector, uint32(2+i)) // below the floor at first, which does not bind rules
	}
	for i, rule := range h.rules() {
		if rule.Selector != strongestFirst[i] {
			t.Errorf("rule %d is %v, want %v", i, rule.Selector, strongestFirst[i])
		}
	}
	for i, selector := range strongestFirst {
		h.wantSoon(conn, selector, uint32(2+i))
		must(t, h.Unset(selector))
	}
	h.wantSoon(conn, loader.Selector{}, loader.DefaultNumRTT)
}

func TestRulesLeaveOtherConnectionsAlone(t *testing.T) {
	h := newHost(t)
	h.set(loader.Selector{Kind: loader.KindFlow, Flow: h.flow(h.connect()).ID}, 7)
	for _, selector := range []loader.Selector{
		cgroup(t, testenv.Cgroup(t)), dport(9), {Kind: loader.KindSport, Port: 9}, dst("127.0.0.2/31"), dst("::/0"), dev("eth7"),
	} {
		h.set(selector, 7)
	}
	h.wantNow(h.connect(), loader.Selector{}, loader.DefaultNumRTT)

	h.set(dev("lo"), 8)
	other := testenv.NewNetns(t)
	other.SetSysctl(defaultKey, h.opts.Name)
	h.wantNow(other.Dial(other.Listen("127.0.0.1:0").String()), loader.Selector{}, loader.DefaultNumRTT)
}

func TestPrefixesOfBothFamilies(t *testing.T) {
	h := newHost(t)
	h.set(dst("::ffff:127.0.0.9/104"), 7)
	h.set(dst("::/0"), 8)
	h.set(dst("::/127"), 9)
	dualStack := h.ns.Listen("[::]:0")

	h.wantNow(h.ns.Dial(fmt.Sprint("[::1]:", dualStack.Port)), dst("::/127"), 9)
	client := h.ns.Dial(fmt.Sprint("127.0.0.1:", dualStack.Port))
	h.wantNow(client, dst("127.0.0.0/8"), 7)
	testenv.Eventually(t, "the IPv4 rule matches the server's mapped address", func() bool {
		for _, flow := range testenv.Flows(t, h.Handle) {
			if flow.Dst.String() == client.LocalAddr().String() {
				return flow.Rule == dst("127.0.0.0/8")
			}
		}
		return false
	})
}

func TestWhatARuleLeavesOutComesFromTheDefault(t *testing.T) {
	h := newHost(t)
	must(t, h.Set(loader.Rule{Settings: loader.Settings{NumMS: 3000, MinRate: 1e6}}))
	must(t, h.Set(loader.Rule{Settings: loader.Settings{MaxDelay: time.Second}}))
	server := h.ns.Listen("127.0.0.1:0")
	for given, want := range map[loader.Settings]loader.Settings{
		{}:                            {NumMS: 3000, MaxDelay: time.Second, MinRate: 1e6},
		{NumRTT: 9}:                   {NumRTT: 9, MaxDelay: time.Second},
		{MinRate: 6e6}:                {NumMS: 3000, MaxDelay: time.Second, MinRate: 6e6},
		{MaxDelay: loader.NoMaxDelay}: {NumMS: 3000, MinRate: 1e6},
	} {
		must(t, h.Set(loader.Rule{Selector: dport(server.Port), Settings: given}))
		if got := h.flow(h.ns.Dial(server.String())).Settings; got != want {
			t.Errorf("a rule of %+v gave %+v, want %+v", given, got, want)
		}
	}
}

// The flow never rests and nobody reads the table, so only the change itself can hurry it. The
// clock runs until a later round trip has ended, so a stall of the machine cannot fail the test.
func TestAChangeReachesASendingFlowWithin100ms(t *testing.T) {
	h := newHost(t)
	conn := h.bulk()
	for _, name := range []string{"first", "second"} {
		// Just after a report, the next regular one is furthest away.
		for before := h.totals().BytesAcked; h.totals().BytesAcked == before; {
			time.Sleep(time.Millisecond)
		}
		must(t, h.Set(loader.Rule{Selector: dst("127.0.0.0/8"), Name: name}))
		time.Sleep(100 * time.Millisecond)
		for range 2 {
			sent := tcpInfo(t, conn).Data_segs_out
			testenv.Eventually(t, "a round trip has passed", func() bool { return tcpInfo(t, conn).Delivered > sent+1 })
		}
		if h.totals().ByName[name].Active != 1 {
			t.Errorf("the %s change has not arrived", name)
		}
	}
}

func (h host) refresh(wantChange bool) {
	h.Helper()
	h.ns.Do(func() {
		if changed, err := h.Refresh(); changed != wantChange || err != nil {
			h.Fatalf("Refresh = %v, %v, want %v", changed, err, wantChange)
		}
	})
}

func TestACgroupRuleWaitsAndSurvivesRestarts(t *testing.T) {
	h := newHost(t)
	service := filepath.Join(testenv.Cgroup(t), "web.service")
	h.set(cgroup(t, service), 7)
	for range 2 {
		h.refresh(false)
		if !h.rules()[0].Pending || h.status().PendingRules != 1 {
			t.Error("the rule is not pending")
		}
		must(t, os.Mkdir(service, 0o750))
		var conn *net.TCPConn
		testenv.InCgroup(t, service, func() { conn = h.connect() })
		h.refresh(true)
		h.wantSoon(conn, cgroup(t, service), 7)
		must(t, os.Remove(service))
		h.refresh(true)
	}
}

// plug joins the host to a peer by a veth pair, as 10.9.subnet.1 and 10.9.subnet.2.
func (h host) plug(name string, peer *testenv.Netns, subnet int) {
	peerFD, err := netns.GetFromPath(peer.Path)
	must(h, err)
	defer peerFD.Close()
	configure := func(number int) {
		link, err := netlink.LinkByName(name)
		must(h, err)
		address, err := netlink.ParseAddr(fmt.Sprintf("10.9.%d.%d/24", subnet, number))
		must(h, err)
		must(h, netlink.AddrAdd(link, address))
		must(h, netlink.LinkSetUp(link))
	}
	h.ns.Do(func() {
		veth := netlink.NewVeth(netlink.NewLinkAttrs())
		veth.Name, veth.PeerName, veth.PeerNamespace = name, name, netlink.NsFd(peerFD)
		must(h, netlink.LinkAdd(veth))
		configure(1)
	})
	peer.Do(func() { configure(2) })
}

func TestADeviceRuleWaitsAndFollowsTheRoute(t *testing.T) {
	h, peer := newHost(t), testenv.NewNetns(t)
	for _, key := range []string{"all", "default"} {
		peer.SetSysctl("net.ipv4.conf."+key+".rp_filter", "0")
	}
	h.set(dev("wan"), 7)
	h.set(dev("backup"), 8)
	h.plug("wan", peer, 1)
	h.plug("backup", peer, 2)
	conn := h.ns.Dial(peer.Listen("10.9.1.2:0").String())

	// From another namespace the names mean nothing.
	if changed, err := h.Refresh(); changed || err != nil {
		t.Errorf("Refresh from elsewhere = %v, %v", changed, err)
	}
	h.refresh(true)
	h.wantSoon(conn, dev("wan"), 7)

	h.ns.Do(func() {
		must(t, netlink.RouteAdd(&netlink.Route{Dst: netlink.NewIPNet(net.IP{10, 9, 1, 2}), Gw: net.IP{10, 9, 2, 2}}))
	})
	h.wantSoon(conn, dev("backup"), 8)
}

func prefixRules(count int) []loader.Rule {
	rules := make([]loader.Rule, count)
	for i := range rules {
		address := netip.AddrFrom4([4]byte{127 + byte(i>>16), byte(i >> 8), byte(i), 0})
		rules[i].Selector = loader.Selector{Kind: loader.KindDst, Dst: netip.PrefixFrom(address, 24)}
		rules[i].Settings.NumRTT = uint32(2 + i%1000)
	}
	return rules
}

func TestTheMostPrefixRules(t *testing.T) {
	h := newHost(t)
	must(t, h.Apply(loader.Config{Rules: prefixRules(loader.MaxPrefixRules)}))
	port := h.ns.Listen("0.0.0.0:0").Port
	check := func() {
		h.wantNow(h.ns.Dial(fmt.Sprint("127.0.0.1:", port)), dst("127.0.0.0/24"), 2)
		h.wantNow(h.ns.Dial(fmt.Sprint("127.255.255.1:", port)), dst("127.255.255.0/24"), 537)
	}
	check()
	wantError(t, h.Apply(loader.Config{Rules: prefixRules(loader.MaxPrefixRules + 1)}), loader.ErrLimit, "65536")
	wantError(t, h.Set(loader.Rule{Selector: dst("127.0.0.1/32")}), loader.ErrLimit, "65536")
	check()
}
