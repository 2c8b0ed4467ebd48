package config

import (
	"fmt"
	"net"
	"strconv"

	"github.com/tcp-siad/siad/metrics"
)

// Web configures the daemon's HTTP server.
type Web struct {
	ListenAddress *Address `yaml:"listen_address"`
	ConfigFile    string   `yaml:"config_file"`
}

// Metrics configures what that server exports.
type Metrics struct {
	MaxFlows *MaxFlows `yaml:"max_flows"`
}

// Address is host:port, or empty for no server.
type Address string

// UnmarshalText implements encoding.TextUnmarshaler.
func (a *Address) UnmarshalText(text []byte) error {
	_, port, _ := net.SplitHostPort(string(text))
	if _, err := strconv.ParseUint(port, 10, 16); err != nil && len(text) > 0 {
		return fmt.Errorf(`%.64q is not host:port: write it like 127.0.0.1:19367, or "" for no server`, text)
	}
	*a = Address(text)
	return nil
}

// MaxFlows is how many flows get series of their own.
type MaxFlows uint32

// UnmarshalText implements encoding.TextUnmarshaler.
func (m *MaxFlows) UnmarshalText(text []byte) error {
	return parseWhole(m, text, 0, metrics.MaxFlowsLimit)
}
