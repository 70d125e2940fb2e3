package main

import (
	"fmt"
	"strconv"

	"github.com/anishathalye/porcupine"
)

// register is what one key should hold.
type register struct {
	present bool
	value   string
	// 0 until an answer shows it: an increment or an indeterminate write does not say.
	version uint64
	// The highest version shown so far. Versions grow, also across a delete.
	highest uint64
}

var model = porcupine.Model{
	Init: func() any { return register{} },
	Step: func(state, in, out any) (bool, any) {
		return step(state.(register), in.(input), out.(output))
	},
	DescribeOperation: func(in, out any) string { return fmt.Sprintf("%+v -> %+v", in, out) },
	DescribeState:     func(state any) string { return fmt.Sprintf("%+v", state) },
}

// step says whether a key in this state can give this answer, and what it then holds.
func step(before register, in input, out output) (bool, register) {
	after, expected := apply(before, in)
	if out.isIndeterminate() {
		return true, after
	}
	if out.Outcome != expected.Outcome || out.Value != expected.Value {
		return false, before
	}
	showsVersion := out.Outcome == "condition-failed" || in.Kind == "get" || in.Kind == "put"
	if !showsVersion {
		return true, after
	}
	return after.showing(out.Version)
}

// apply is the sequential specification, apart from the choice of versions.
func apply(before register, in input) (register, output) {
	// A client names only versions that it has seen, so one that nobody has seen yet cannot match.
	if in.IfAbsent && before.present || in.IfVersion != 0 && in.IfVersion != before.version {
		return before, output{Outcome: "condition-failed"}
	}
	switch in.Kind {
	case "put":
		return before.holding(in.Value), output{Outcome: "ok"}
	case "increment":
		return increment(before, in.Amount)
	}
	if !before.present {
		return before, output{Outcome: "absent"}
	}
	if in.Kind == "delete" {
		return register{highest: before.highest}, output{Outcome: "ok"}
	}
	return before, output{Outcome: "ok", Value: before.value}
}

func increment(before register, amount int64) (register, output) {
	number, err := strconv.ParseInt(before.value, 10, 64)
	if before.present && err != nil {
		return before, output{Outcome: "not-a-number"}
	}
	sum := strconv.FormatInt(number+amount, 10)
	return before.holding(sum), output{Outcome: "ok", Value: sum}
}

func (r register) holding(value string) register {
	return register{present: true, value: value, highest: r.highest}
}

func (r register) showing(version uint64) (bool, register) {
	if !r.present || r.version != 0 {
		return version == r.version, r
	}
	return version > r.highest, register{present: true, value: r.value, version: version, highest: version}
}
