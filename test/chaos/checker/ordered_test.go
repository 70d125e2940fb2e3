package main

import (
	"testing"
	"time"
)

func stored(version uint64, copies int) output { return seen("", version, copies) }
func seen(value string, version uint64, copies int) output {
	return output{Outcome: "ok", Value: value, Version: version, Copies: copies}
}
func notSeen(copies int) output { return output{Outcome: "absent", Copies: copies} }

// expectOrdered moves the history into the ordered table.
func expectOrdered(t *testing.T, history []entry, code int, words string) {
	var moved []entry
	for _, e := range history {
		e.Input.Key = orderedPrefix + "key"
		moved = append(moved, e)
	}
	expect(t, append(moved, at(0, get, absent)), time.Minute, code, words)
}

var firstFirm = at(0, put("1"), stored(1, 2))

func TestOrderedAllows(t *testing.T) {
	second := at(1, put("2"), stored(2, 2))
	for name, history := range map[string][]entry{
		"a key that was never written":            {at(1, get, notSeen(2))},
		"the last write":                          {firstFirm, second, at(2, get, seen("2", 2, 2))},
		"a stale read from one copy":              {firstFirm, second, at(2, get, seen("1", 1, 1)), at(3, get, notSeen(1)), at(4, get, seen("2", 2, 2))},
		"a read that overlaps the write":          {firstFirm, second, at(1, get, seen("1", 1, 2))},
		"a write to one copy, seen and then lost": {firstFirm, at(1, put("2"), stored(2, 1)), at(2, get, seen("2", 2, 2)), at(3, get, seen("1", 1, 2))},
		"a write of unknown outcome that is late": {at(0, put("1"), unknown), second, at(2, get, seen("1", 3, 2))},
		"a deleted key":                           {firstFirm, at(1, remove, stored(0, 2)), at(2, get, notSeen(2))},
		"a delete that one copy took and lost":    {firstFirm, at(1, remove, stored(0, 1)), at(2, get, seen("1", 1, 2))},
	} {
		t.Run(name, func(t *testing.T) { expectOrdered(t, history, 0, "within the contract") })
	}
}

func TestOrderedRefuses(t *testing.T) {
	second := at(1, put("2"), stored(2, 2))
	for name, history := range map[string][]entry{
		"an invented value, even from one copy": {firstFirm, at(1, get, seen("9", 9, 1))},
		"a write seen before it was sent":       {at(1, get, seen("2", 2, 1)), at(2, put("2"), unknown)},
		"a stale read from both copies":         {firstFirm, second, at(2, get, seen("1", 1, 2))},
		"an earlier write with a faster clock":  {at(0, put("1"), stored(5, 2)), second, at(2, get, seen("1", 5, 2))},
		"an older version that one copy had":    {at(0, put("1"), stored(1, 1)), second, at(2, get, seen("1", 1, 2))},
		"a lost write":                          {firstFirm, at(1, get, notSeen(2))},
		"a lost write after a delete":           {at(0, remove, notSeen(2)), second, at(2, get, notSeen(2))},
		"a deleted key that returns":            {firstFirm, at(1, remove, stored(0, 2)), at(2, get, seen("1", 1, 2))},
	} {
		t.Run(name, func(t *testing.T) { expectOrdered(t, history, 1, "BREAKS the contract") })
	}
}

func TestOrderedNeedsReadsFromBothCopies(t *testing.T) {
	expectOrdered(t, []entry{firstFirm, at(1, get, seen("1", 1, 1))}, 1, "shows too little")
}
