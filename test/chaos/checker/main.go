// Checks with Porcupine that recorded histories are linearizable, or for the ordered table, that they keep its contract.
//
// Usage: checker [-timeout 60s] [-reports DIR] HISTORY.jsonl...
// It exits with 1 if they do not or if it cannot tell in time, and with 2 if it cannot read them.
package main

import (
	"flag"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"
)

// orderedPrefix begins the keys of the table with the scheme "ordered": see ../tables.ts.
const orderedPrefix = "ordered:"

func main() {
	timeout := flag.Duration("timeout", time.Minute, "for each key")
	reports := flag.String("reports", "", "a directory for drawings of the histories that fail")
	flag.Parse()
	os.Exit(run(flag.Args(), *timeout, *reports, os.Stdout))
}

func run(paths []string, timeout time.Duration, reports string, out io.Writer) int {
	var entries []entry
	for _, path := range paths {
		some, err := readFile(path)
		if err != nil {
			fmt.Fprintf(out, "%s: %v\n", path, err)
			return 2
		}
		entries = append(entries, some...)
	}
	isOrdered := func(e entry) bool { return strings.HasPrefix(e.Input.Key, orderedPrefix) }
	others := filter(entries, func(e entry) bool { return !isOrdered(e) })
	return max(reportLinearizable(others, timeout, reports, out), reportOrdered(filter(entries, isOrdered), out))
}

func reportOrdered(entries []entry, out io.Writer) int {
	const maxShown = 5
	if len(entries) == 0 {
		return 0
	}
	breaches, firmReads := checkOrdered(entries)
	if len(breaches) > 0 {
		fmt.Fprintln(out, strings.Join(breaches[:min(maxShown, len(breaches))], "\n"))
		fmt.Fprintf(out, "%d keys of the ordered table break its contract\n", len(breaches))
		return 1
	}
	if firmReads == 0 {
		fmt.Fprintln(out, "no read of the ordered table came from both copies, so the history shows too little")
		return 1
	}
	fmt.Fprintf(out, "within the contract: %d operations on the ordered table, with %d reads from both copies\n", len(entries), firmReads)
	return 0
}

func reportLinearizable(entries []entry, timeout time.Duration, reports string, out io.Writer) int {
	byKey := partition(entries)
	if len(byKey) == 0 {
		fmt.Fprintln(out, "there are no operations to check")
		return 2
	}
	findings := check(byKey, timeout)
	for _, found := range findings {
		fmt.Fprintln(out, describe(found, timeout, reports))
	}
	if len(findings) > 0 {
		return 1
	}
	fmt.Fprintf(out, "linearizable: %d operations on %d keys\n", len(entries), len(byKey))
	return 0
}

func readFile(path string) ([]entry, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return readHistory(file)
}

func describe(found finding, timeout time.Duration, reports string) string {
	if found.result == porcupine.Unknown {
		return fmt.Sprintf("key %s could not be checked within %v", found.key, timeout)
	}
	verdict := fmt.Sprintf("key %s is NOT linearizable", found.key)
	if reports == "" {
		return verdict
	}
	path := filepath.Join(reports, url.QueryEscape(found.key)+".html")
	_, details := porcupine.CheckOperationsVerbose(model, found.operations, timeout)
	if err := porcupine.VisualizePath(model, details, path); err != nil {
		return fmt.Sprintf("%s, and could not be drawn: %v", verdict, err)
	}
	return fmt.Sprintf("%s: see %s", verdict, path)
}
