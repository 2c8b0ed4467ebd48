package daemon

import "github.com/tcp-siad/siad/loader"

// PendingRules counts the rules that wait for their cgroup or device.
func PendingRules(handle *loader.Handle) (pending int) {
	rules, _ := handle.Rules()
	for _, rule := range rules {
		if rule.Pending {
			pending++
		}
	}
	return pending
}
