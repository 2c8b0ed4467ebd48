package loader_test

import (
	"fmt"
	"log"

	"github.com/tcp-siad/siad/loader"
)

// Register SIAD, give HTTPS replies a larger share, and list the connections.
func Example() {
	siad, _, err := loader.Attach(loader.Options{MakeDefault: true})
	if err != nil {
		log.Fatal(err)
	}
	err = siad.Set(loader.Rule{
		Selector: loader.Selector{Kind: loader.KindSport, Port: 443},
		Settings: loader.Settings{NumRTT: 10},
	})
	if err != nil {
		log.Fatal(err)
	}
	for flow, err := range siad.Flows() {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(flow.Dst, flow.Cwnd, flow.Rule)
	}
}

func ExampleSelector_Canonical() {
	selector, _ := loader.Selector{Kind: loader.KindCgroup, Cgroup: "/sys/fs/cgroup/system.slice/"}.Canonical()
	fmt.Println(selector)
	// Output: cgroup /system.slice
}
