// Prints the source bytes a second of ISA-L's multiply-add, and of its whole 4+2 encode.
// Arguments: the bytes of a piece for the first, those of a shard for the second, and the seconds for each.
#include <isa-l/erasure_code.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { DATA = 4, PARITY = 2, CALLS_A_LOOK = 100 };

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

int main(int count, char **arguments) {
  if (count != 4) return 2;
  int piece = atoi(arguments[1]), shard = atoi(arguments[2]);
  double seconds = atof(arguments[3]);
  unsigned char matrix[(DATA + PARITY) * DATA], tables[32 * DATA * PARITY], *shards[DATA + PARITY];
  for (int index = 0; index < DATA + PARITY; index++) {
    shards[index] = aligned_alloc(64, shard);
    for (int at = 0; at < shard; at++) shards[index][at] = rand();
  }
  gf_gen_cauchy1_matrix(matrix, DATA + PARITY, DATA);
  ec_init_tables(DATA, PARITY, matrix + DATA * DATA, tables);
  for (int whole = 0; whole < 2; whole++) {
    double start = now(), bytes = 0;
    while (now() - start < seconds) {
      for (int call = 0; call < CALLS_A_LOOK; call++) {
        if (whole) ec_encode_data(shard, DATA, PARITY, tables, shards, shards + DATA);
        else gf_vect_mad(piece, DATA, 0, tables, shards[0], shards[DATA]);
        bytes += whole ? DATA * shard : piece;
      }
    }
    printf("%f\n", bytes / (now() - start));
  }
  return 0;
}
