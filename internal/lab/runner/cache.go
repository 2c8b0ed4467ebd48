package runner

import (
	"compress/gzip"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/tcp-siad/siad/internal/lab/emulator"
	"github.com/tcp-siad/siad/internal/lab/scenario"
	"github.com/tcp-siad/siad/internal/lab/vm"
)

// cacheKey names all that a result depends on. The peers' results outlive a change to SIAD.
func cacheKey(s scenario.Scenario, kernelDigest, siadHash string) (string, error) {
	s.Name = ""
	if !s.UsesSIAD() {
		siadHash = ""
	}
	hash := sha256.New()
	err := json.NewEncoder(hash).Encode([]any{emulator.Version, kernelDigest, siadHash, s})
	return hex.EncodeToString(hash.Sum(nil)[:16]), err
}

func resultFile(key string) (string, error) {
	dir, err := vm.CacheDir("results")
	return filepath.Join(dir, key+".json.gz"), err
}

// loadCached gives a job its result, if that is known. A damaged file counts as missing.
// So does a run with the tuner, whose code the key does not cover.
func (b *batch) loadCached(j *job) bool {
	if b.RealTime || b.NoCache || slices.ContainsFunc(j.scenario.Flows, scenario.Flow.Tuned) {
		return false
	}
	result, err := loadResult(j.key)
	j.result = result
	return err == nil
}

func loadResult(key string) (result scenario.Result, err error) {
	name, err := resultFile(key)
	if err != nil {
		return result, err
	}
	file, err := os.Open(name)
	if err != nil {
		return result, err
	}
	defer file.Close()
	reader, err := gzip.NewReader(file)
	if err != nil {
		return result, err
	}
	data, err := io.ReadAll(reader) // to the end, where the checksum is
	if err != nil {
		return result, err
	}
	err = json.Unmarshal(data, &result)
	return result, err
}

// storeResult renames the file into place, so that other processes never see half of it.
func storeResult(key string, result scenario.Result) error {
	name, err := resultFile(key)
	if err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(name), "partial-")
	if err != nil {
		return fmt.Errorf("cache the result: %w", err)
	}
	defer os.Remove(file.Name())
	writer := gzip.NewWriter(file)
	if err := errors.Join(json.NewEncoder(writer).Encode(result), writer.Close(), file.Close()); err != nil {
		return fmt.Errorf("cache the result: %w", err)
	}
	return os.Rename(file.Name(), name)
}
