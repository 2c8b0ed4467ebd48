//go:build !linux

package sockopt

func setSettings(uintptr, Options) error  { return ErrUnavailable }
func setCongestion(uintptr, string) error { return ErrUnavailable }
func getOptions(uintptr) (Options, error) { return Options{}, ErrUnavailable }
