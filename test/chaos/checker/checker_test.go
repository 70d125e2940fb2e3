package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

var (
	get     = input{Kind: "get"}
	remove  = input{Kind: "delete"}
	absent  = output{Outcome: "absent"}
	unknown = output{Outcome: "unknown"}
)

func put(value string) input { return input{Kind: "put", Value: value} }
func putIf(value string, version uint64) input {
	return input{Kind: "put", Value: value, IfVersion: version}
}
func add(amount int64) input                 { return input{Kind: "increment", Amount: amount} }
func ok(value string, version uint64) output { return output{"ok", value, version, 0} }
func refused(version uint64) output          { return output{"condition-failed", "", version, 0} }

// at is an operation that overlaps no other with a different time.
func at(time int64, in input, out output) entry {
	return entry{Input: in, Output: out, CallUs: 10 * time, ReturnUs: 10*time + 5}
}

func runOnText(t *testing.T, text string, timeout time.Duration) (int, string) {
	directory := t.TempDir()
	path := filepath.Join(directory, "history.jsonl")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	return run([]string{path}, timeout, directory, &out), out.String()
}

func expect(t *testing.T, history []entry, timeout time.Duration, code int, words string) {
	var text strings.Builder
	for _, e := range history {
		if err := json.NewEncoder(&text).Encode(e); err != nil {
			t.Fatal(err)
		}
	}
	if got, said := runOnText(t, text.String(), timeout); got != code || !strings.Contains(said, words) {
		t.Errorf("exit code %d and %q, but wanted %d and %q", got, said, code, words)
	}
}

func TestAccepts(t *testing.T) {
	first := at(0, put("1"), ok("", 1))
	for name, history := range map[string][]entry{
		"every kind in turn": {
			first, at(1, add(2), ok("3", 0)), at(2, putIf("x", 1), refused(2)), at(3, putIf("x", 2), ok("", 7)),
			at(4, add(1), output{Outcome: "not-a-number"}), at(5, remove, ok("", 0)), at(6, remove, absent),
			at(7, putIf("y", 7), refused(0)), at(8, add(4), ok("4", 0)), at(9, get, ok("4", 9)),
		},
		"an old value read during a write":   {first, at(1, put("2"), ok("", 2)), at(1, get, ok("1", 1))},
		"an indeterminate write, never":      {first, at(1, put("2"), unknown), at(2, get, ok("1", 1))},
		"an indeterminate write, much later": {first, at(1, add(1), unknown), at(2, get, ok("1", 1)), at(3, get, ok("2", 2))},
		"a read that failed":                 {first, at(1, get, unknown)},
		"another key":                        {first, at(1, input{Kind: "get", Key: "other"}, absent)},
	} {
		t.Run(name, func(t *testing.T) { expect(t, history, time.Minute, 0, "linearizable: ") })
	}
}

func TestRejects(t *testing.T) {
	first := at(0, put("1"), ok("", 1))
	for name, history := range map[string][]entry{
		"a stale read":                      {first, at(1, put("2"), ok("", 2)), at(2, get, ok("1", 1))},
		"a lost write":                      {first, at(1, get, absent)},
		"a doubled increment":               {first, at(1, add(5), ok("6", 0)), at(2, get, ok("11", 3))},
		"a doubled indeterminate increment": {first, at(1, add(5), unknown), at(2, get, ok("11", 3))},
		"a write seen and then undone":      {first, at(1, put("2"), unknown), at(2, get, ok("2", 2)), at(3, get, ok("1", 1))},
		"a write seen before it was sent":   {first, at(1, get, ok("2", 2)), at(2, put("2"), unknown)},
		"two winners of one condition":      {first, at(1, putIf("2", 1), ok("", 2)), at(1, putIf("3", 1), ok("", 3))},
		"a refusal without cause":           {first, at(1, putIf("2", 1), refused(1))},
		"a second creation":                 {first, at(1, input{Kind: "put", IfAbsent: true}, ok("", 2))},
		"a deleted key that returns":        {first, at(1, remove, ok("", 0)), at(2, get, ok("1", 1))},
		"a version used again":              {first, at(1, remove, ok("", 0)), at(2, put("2"), ok("", 1))},
		"a version that changes by itself":  {first, at(1, get, ok("1", 2))},
	} {
		t.Run(name, func(t *testing.T) { expect(t, history, time.Minute, 1, "NOT linearizable") })
	}
}

func TestTimeoutIsAFailure(t *testing.T) {
	// Only a search of all 2^50 subsets shows that none has this sum.
	history := []entry{at(1, get, ok("-1", 1))}
	for bit := range 50 {
		history = append(history, at(0, add(1<<bit), unknown))
	}
	expect(t, history, 20*time.Millisecond, 1, "could not be checked")
}

func TestRefusesWhatIsNoHistory(t *testing.T) {
	for _, text := range []string{"", `{"input":{"kind":"get"`, `{"input":{"kind":"swap"},"output":{"outcome":"ok"}}`} {
		if code, said := runOnText(t, text, time.Minute); code != 2 {
			t.Errorf("%q gave exit code %d and %q", text, code, said)
		}
	}
}
