package main

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
)

// input, output and entry are the lines that ../history.ts writes.
type input struct {
	Kind      string
	Key       string
	Value     string
	Amount    int64
	IfVersion uint64
	IfAbsent  bool
}

type output struct {
	Outcome string
	Value   string
	Version uint64
	// Copies is set in the ordered table only.
	Copies int
}

type entry struct {
	Client   string
	Input    input
	Output   output
	CallUs   int64
	ReturnUs int64
}

var (
	kinds    = []string{"get", "put", "delete", "increment"}
	outcomes = []string{"ok", "absent", "condition-failed", "not-a-number", "unknown", "error"}
)

func (out output) isIndeterminate() bool {
	return out.Outcome == "unknown" || out.Outcome == "error"
}

func readHistory(reader io.Reader) ([]entry, error) {
	var entries []entry
	for decoder := json.NewDecoder(reader); ; {
		var next entry
		if err := decoder.Decode(&next); err == io.EOF {
			return entries, nil
		} else if err != nil {
			return nil, fmt.Errorf("entry %d: %w", len(entries)+1, err)
		}
		isKnown := slices.Contains(kinds, next.Input.Kind) && slices.Contains(outcomes, next.Output.Outcome)
		if !isKnown || next.ReturnUs < next.CallUs {
			return nil, fmt.Errorf("entry %d is not an operation: %+v", len(entries)+1, next)
		}
		entries = append(entries, next)
	}
}
