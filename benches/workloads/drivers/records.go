// What a Go service does all day: records in maps, sorted, written and read as JSON, compressed, and collected.
// The argument is a scale of about a native millisecond. It prints a checksum.
package main

import (
	"bytes"
	"compress/flate"
	"encoding/json"
	"fmt"
	"hash/fnv"
	"os"
	"sort"
	"strconv"
	"strings"
)

type record struct {
	Name  string   `json:"name"`
	Count int      `json:"count"`
	Tags  []string `json:"tags"`
}

type tree struct{ left, right *tree }

var state uint64 = 0x9e3779b97f4a7c15

func random(limit int) int {
	state = state*6364136223846793005 + 1442695040888963407
	return int(state>>33) % limit
}

func word() string { return strconv.FormatInt(int64(random(1<<random(10)))*2654435761, 36) }

func grow(depth int) *tree {
	if depth == 0 {
		return nil
	}
	return &tree{grow(depth - 1), grow(depth - 1)}
}

func (t *tree) size() int {
	if t == nil {
		return 0
	}
	return 1 + t.left.size() + t.right.size()
}

func gather() []record {
	counts := map[string]int{}
	for range 1500 {
		counts[word()]++
	}
	var records []record
	for name, count := range counts {
		records = append(records, record{name, count, strings.SplitAfter(name, "a")})
	}
	sort.Slice(records, func(a, b int) bool { return records[a].Name < records[b].Name })
	return records
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func main() {
	scale := 1
	if len(os.Args) > 1 {
		scale = must(strconv.Atoi(os.Args[1]))
	}
	var packed bytes.Buffer
	sum, packer := fnv.New32a(), must(flate.NewWriter(&packed, flate.BestSpeed))
	for range scale {
		text := must(json.Marshal(gather()))
		var again []record
		must(0, json.Unmarshal(text, &again))
		packed.Reset()
		packer.Reset(&packed)
		must(packer.Write(text))
		must(0, packer.Close())
		fmt.Fprintln(sum, len(again), again[len(again)/2], packed.Len(), grow(11).size())
	}
	fmt.Printf("%08x\n", sum.Sum32())
}
