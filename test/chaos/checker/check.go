package main

import (
	"maps"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

// finding is a key whose history is not linearizable, or that took too long to tell.
type finding struct {
	key        string
	result     porcupine.CheckResult
	operations []porcupine.Operation
}

// partition gives each key's operations. A history is linearizable if and only if each key's is.
func partition(entries []entry) map[string][]porcupine.Operation {
	var endUs int64
	for _, e := range entries {
		endUs = max(endUs, e.ReturnUs+1)
	}
	clients := map[string]int{}
	byKey := map[string][]porcupine.Operation{}
	for _, e := range entries {
		if e.Output.isIndeterminate() {
			if e.Input.Kind == "get" {
				continue
			}
			// It may take effect at any later time. After everything else is the same as never.
			e.ReturnUs = endUs
		}
		if _, known := clients[e.Client]; !known {
			clients[e.Client] = len(clients)
		}
		byKey[e.Input.Key] = append(byKey[e.Input.Key], porcupine.Operation{
			ClientId: clients[e.Client], Input: e.Input, Output: e.Output, Call: e.CallUs, Return: e.ReturnUs,
		})
	}
	return byKey
}

// check stops after a few findings, since each may have taken the whole timeout.
func check(byKey map[string][]porcupine.Operation, timeout time.Duration) []finding {
	const maxFindings = 5
	var findings []finding
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		if result := porcupine.CheckOperationsTimeout(model, byKey[key], timeout); result != porcupine.Ok {
			findings = append(findings, finding{key, result, byKey[key]})
		}
		if len(findings) == maxFindings {
			break
		}
	}
	return findings
}
