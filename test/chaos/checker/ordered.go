package main

import (
	"fmt"
	"maps"
	"slices"
)

// The contract of a table with the scheme "ordered" (docs/ordered.md), which is weaker than linearizability. The
// clients write every value once, so a value names its write. Below, an operation is "firm" if its reply says that
// both copies answered.

// neverWritten stands for the absence with which every key begins.
var neverWritten = entry{Input: input{Kind: "delete"}, Output: output{Outcome: "absent", Copies: 2}, CallUs: -1, ReturnUs: -1}

func (e entry) isFirm() bool {
	return !e.Output.isIndeterminate() && e.Output.Copies == 2
}

// explains says whether this write stores what the read gave.
func (e entry) explains(read entry) bool {
	if read.Output.Outcome == "absent" {
		return e.Input.Kind == "delete"
	}
	return e.Input.Kind == "put" && e.Input.Value == read.Output.Value
}

func (e entry) describe() string {
	return fmt.Sprintf("%s's %s %s from %d to %d µs (%s %s, version %d, copies %d)", e.Client, e.Input.Kind, e.Input.Value,
		e.CallUs, e.ReturnUs, e.Output.Outcome, e.Output.Value, e.Output.Version, e.Output.Copies)
}

// checkOrdered gives the first breach of each key, and the number of firm reads, to which most of the contract applies.
func checkOrdered(entries []entry) (breaches []string, firmReads int) {
	reads, writes := map[string][]entry{}, map[string][]entry{}
	for _, e := range entries {
		if e.Input.Kind != "get" {
			writes[e.Input.Key] = append(writes[e.Input.Key], e)
		} else if !e.Output.isIndeterminate() {
			reads[e.Input.Key] = append(reads[e.Input.Key], e)
			if e.isFirm() {
				firmReads++
			}
		}
	}
	for _, key := range slices.Sorted(maps.Keys(reads)) {
		all := append(writes[key], neverWritten)
		for _, read := range reads[key] {
			if why := whyImpossible(read, all); why != "" {
				breaches = append(breaches, fmt.Sprintf("key %s BREAKS the contract: %s %s", key, read.describe(), why))
				break
			}
		}
	}
	return breaches, firmReads
}

// whyImpossible is empty for a read that the contract allows.
func whyImpossible(read entry, writes []entry) string {
	sources := filter(writes, func(write entry) bool { return write.explains(read) && write.CallUs <= read.ReturnUs })
	if len(sources) == 0 {
		return "gave a value that nobody had written"
	}
	if !read.isFirm() {
		return ""
	}
	for _, earlier := range filter(writes, func(write entry) bool { return write.isFirm() && write.ReturnUs < read.CallUs }) {
		// A write that is not firm may reach a copy at any later time, so only its version says that it has lost.
		isOlder := read.Output.Outcome == "ok" && read.Output.Version < earlier.Output.Version
		mayWin := func(source entry) bool { return !source.isFirm() || source.ReturnUs >= earlier.CallUs }
		if isOlder || !slices.ContainsFunc(sources, mayWin) {
			return "missed " + earlier.describe()
		}
	}
	return ""
}

func filter(entries []entry, isKept func(entry) bool) []entry {
	return slices.DeleteFunc(slices.Clone(entries), func(e entry) bool { return !isKept(e) })
}
