// lhstar through its gateway, with stock gRPC stubs. docs/other-languages.md says how to run it.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"maps"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "example.com/lhstar-example/lhstar/v1"
)

func main() {
	connection, err := connect()
	if err != nil {
		log.Fatal(err)
	}
	defer connection.Close()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()

	for _, step := range []func(context.Context, pb.KeyValueClient) error{
		putAndGet, conditionalPut, batch, scan, repeatedIncrement, showErrors,
	} {
		if err := step(ctx, pb.NewKeyValueClient(connection)); err != nil {
			log.Fatal(err)
		}
	}
}

func putAndGet(ctx context.Context, store pb.KeyValueClient) error {
	put := &pb.PutRequest{Key: []byte("user:1"), Value: []byte("Ada"), RequestId: newRequestID()}
	if _, err := call(ctx, store.Put, put); err != nil {
		return err
	}
	record, err := call(ctx, store.Get, &pb.GetRequest{Key: []byte("user:1")})
	if err != nil {
		return err
	}
	fmt.Printf("get: %s\n", record.Value)

	// A missing key is not an error.
	if record, err = call(ctx, store.Get, &pb.GetRequest{Key: []byte("nobody")}); err != nil {
		return err
	}
	fmt.Println("missing key found:", record.Found)
	return nil
}

func conditionalPut(ctx context.Context, store pb.KeyValueClient) error {
	key := []byte("user:1")
	record, err := call(ctx, store.Get, &pb.GetRequest{Key: key})
	if err != nil {
		return err
	}
	// The first put changes the version, so the second fails.
	for _, name := range []string{"Grace", "Edsger"} {
		put := &pb.PutRequest{Key: key, Value: []byte(name), IfVersion: record.Version, RequestId: newRequestID()}
		switch _, err := call(ctx, store.Put, put); status.Code(err) {
		case codes.OK:
			fmt.Printf("put %s: done\n", name)
		case codes.FailedPrecondition:
			fmt.Printf("put %s: the version has changed\n", name)
		default:
			return err
		}
	}
	return nil
}

func batch(ctx context.Context, store pb.KeyValueClient) error {
	const put = pb.OperationKind_OPERATION_KIND_PUT
	operations := []*pb.Operation{
		{Kind: put, Key: []byte("user:2"), Value: []byte("Barbara")},
		{Kind: put, Key: []byte("user:3"), Value: []byte("Leslie"), TtlMs: 3_600_000},
		{Kind: put, Key: []byte("user:1"), Value: []byte("Alan"), IfAbsent: true},
	}
	for _, operation := range operations {
		id := newRequestID()
		operation.Sequence, operation.FirstSentMs = id.Sequence, id.FirstSentMs
	}
	response, err := call(ctx, store.Batch, &pb.BatchRequest{ClientId: clientID, Operations: operations})
	if err != nil {
		return err
	}
	// The call succeeds even if operations fail. Those that are RESULT_CODE_UNAVAILABLE can be sent again as they are.
	for i, result := range response.Results {
		fmt.Printf("batch %s: %s\n", operations[i].Key, result.Code)
	}
	return nil
}

func scan(ctx context.Context, store pb.KeyValueClient) error {
	pages, err := store.Scan(ctx, &pb.ScanRequest{Prefix: []byte("user:")})
	if err != nil {
		return err
	}
	users := map[string][]byte{}
	for {
		page, err := pages.Recv()
		if err == io.EOF {
			break
		}
		if err != nil {
			return err
		}
		for _, record := range page.Records {
			users[string(record.Key)] = record.Value
		}
	}
	// Records come in no particular order.
	for _, key := range slices.Sorted(maps.Keys(users)) {
		fmt.Printf("scan %s: %s\n", key, users[key])
	}
	return nil
}

func repeatedIncrement(ctx context.Context, store pb.KeyValueClient) error {
	key := []byte("visits")
	if _, err := call(ctx, store.Delete, &pb.DeleteRequest{Key: key, RequestId: newRequestID()}); err != nil {
		return err
	}
	first := newRequestID()
	for _, step := range []struct {
		label string
		id    *pb.RequestId
	}{{"increment", first}, {"the same request again", first}, {"with a new request id", newRequestID()}} {
		counter, err := call(ctx, store.Increment, &pb.IncrementRequest{Key: key, Amount: 1, RequestId: step.id})
		if err != nil {
			return err
		}
		fmt.Printf("%s: %d\n", step.label, counter.Value)
	}
	return nil
}

func showErrors(ctx context.Context, store pb.KeyValueClient) error {
	for _, request := range []*pb.GetRequest{{Key: nil}, {Table: "missing", Key: []byte("user:1")}} {
		_, err := call(ctx, store.Get, request)
		fmt.Printf("%s: %s\n", status.Code(err), status.Convert(err).Message())
	}
	return nil
}
