package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	pb "example.com/lhstar-example/lhstar/v1"
)

const attempts = 6

var (
	clientID     = rand.Text() // One for each process.
	lastSequence atomic.Uint64
)

func connect() (*grpc.ClientConn, error) {
	transport := insecure.NewCredentials()
	if path := os.Getenv("LHSTAR_TLS_CA"); path != "" {
		var err error
		if transport, err = credentials.NewClientTLSFromFile(path, ""); err != nil {
			return nil, err
		}
	}
	options := []grpc.DialOption{
		grpc.WithTransportCredentials(transport),
		// gRPC's default of 4 MiB is less than one value may have.
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(64 << 20)),
	}
	if path := os.Getenv("LHSTAR_TOKEN_FILE"); path != "" {
		token, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		options = append(options, grpc.WithPerRPCCredentials(bearer(strings.TrimSpace(string(token)))))
	}
	return grpc.NewClient(cmp.Or(os.Getenv("LHSTAR_ENDPOINT"), "127.0.0.1:7700"), options...)
}

// bearer sends a token with each call, and only over TLS.
type bearer string

func (token bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Bearer " + string(token)}, nil
}

func (bearer) RequireTransportSecurity() bool { return true }

func newRequestID() *pb.RequestId {
	return &pb.RequestId{ClientId: clientID, Sequence: lastSequence.Add(1), FirstSentMs: uint64(time.Now().UnixMilli())}
}

// call repeats a request that got no verdict. It is safe for reads, and for writes that have a request id.
func call[Request, Response any](
	ctx context.Context,
	method func(context.Context, *Request, ...grpc.CallOption) (*Response, error),
	request *Request,
) (*Response, error) {
	for attempt := 1; ; attempt++ {
		attemptCtx, cancel := context.WithTimeout(ctx, 5*time.Second)
		response, err := method(attemptCtx, request)
		cancel()
		inDoubt := status.Code(err) == codes.Unavailable || status.Code(err) == codes.DeadlineExceeded
		if !inDoubt || attempt == attempts {
			return response, err
		}
		select {
		case <-time.After(50 * time.Millisecond << attempt):
		case <-ctx.Done():
			return nil, err
		}
	}
}
