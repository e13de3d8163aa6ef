/* A DNS load generator.
 *
 *   load udp|tcp|tls ADDRESS QUERIES SECONDS WINDOW PASSES RATE
 *
 * QUERIES holds records of: length (1 byte), what the reply must show (1 byte), packet.
 * At most WINDOW queries are unanswered at a time. PASSES bounds the trips through the file, and
 * RATE the queries a second; 0 lifts either bound.
 *
 * Prints: right wrong lost seconds median-microseconds 99th-percentile-microseconds
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "client.h"
#include "loopback.h"

enum { CLIENTS = 16, IDS = 1 << 16, SLOWEST_MICROSECONDS = 1000000 };
/* The low four bits of an expectation are the response code. */
enum { HAS_ANSWER = 0x10, AUTHENTIC = 0x20, TRUNCATED = 0x40 };
/* A client that has heard nothing for this many seconds counts its open queries as lost. */
static const double PATIENCE = 1;

static unsigned char *file, *file_end;
static struct { double due; unsigned char expected; } open_queries[IDS];
static unsigned latencies[SLOWEST_MICROSECONDS + 1];
static long right, wrong, lost;
/* When the replies now being counted were read. */
static double heard_at;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

/* Returns the number of queries. */
static long read_queries(const char *path) {
    FILE *stream = fopen(path, "rb");
    if (!stream || fseek(stream, 0, SEEK_END)) err(1, "%s", path);
    long size = ftell(stream), count = 0;
    rewind(stream);
    if (size <= 0 || !(file = malloc(size)) || fread(file, size, 1, stream) != 1)
        errx(1, "cannot read %s", path);
    fclose(stream);
    for (file_end = file; file_end < file + size; file_end += 2 + file_end[0]) count++;
    if (file_end != file + size) errx(1, "%s is cut short", path);
    return count;
}

static void next_query(struct query *query, unsigned short id, double due) {
    static unsigned char *at;
    if (!at || at == file_end) at = file;
    query->length = at[0];
    memcpy(query->bytes, at + 2, at[0]);
    memcpy(query->bytes, &id, 2);
    open_queries[id].expected = at[1];
    open_queries[id].due = due;
    at += 2 + at[0];
}

static void judge(const unsigned char *header) {
    unsigned short id;
    memcpy(&id, header, 2);
    int shown = (header[3] & 15) | (header[6] | header[7] ? HAS_ANSWER : 0) |
                (header[3] & 0x20 ? AUTHENTIC : 0) | (header[2] & 2 ? TRUNCATED : 0);
    if (shown == open_queries[id].expected) right++;
    else wrong++;
    if (!heard_at) heard_at = now();
    double microseconds = (heard_at - open_queries[id].due) * 1e6;
    if (microseconds < 0) microseconds = 0;
    latencies[microseconds < SLOWEST_MICROSECONDS ? (int)microseconds : SLOWEST_MICROSECONDS]++;
}

/* A lost query counts as the slowest. */
static int percentile(double share) {
    long wanted = share * (right + wrong + lost);
    int microseconds = 0;
    while (microseconds < SLOWEST_MICROSECONDS && (wanted -= latencies[microseconds]) > 0)
        microseconds++;
    return microseconds;
}

static long least(long a, long b) { return a < b ? a : b; }

static double run(struct client *clients, double seconds, int window, long limit, double rate) {
    int waiting[CLIENTS] = {0};
    double start = now(), time = start, progress[CLIENTS];
    long sent = 0;
    for (int c = 0; time - start < seconds && right + wrong + lost < limit; c = (c + 1) % CLIENTS) {
        time = now();
        if (!waiting[c]) progress[c] = time;
        long allowed = rate ? least(limit, (time - start) * rate) : limit;
        int count = least(least(BATCH, window / CLIENTS - waiting[c]), allowed - sent);
        struct query batch[BATCH];
        /* At a set rate, time runs from when a query was due, so that a stall counts in full. */
        for (int i = 0; i < count; i++, sent++)
            next_query(&batch[i], sent, rate ? start + (sent + 1) / rate : time);
        if (count > 0) {
            int taken = client_send(&clients[c], batch, count);
            waiting[c] += taken;
            lost += count - taken;
            if (!taken && clients[c].transport != UDP) client_open(&clients[c]);
        }
        if (!waiting[c]) continue;
        heard_at = 0;
        int replies = client_receive(&clients[c], judge);
        if (replies > 0) waiting[c] -= least(replies, waiting[c]), progress[c] = time;
        if (replies < 0 || time - progress[c] > PATIENCE) {
            lost += waiting[c];
            waiting[c] = 0;
            client_open(&clients[c]);
        }
    }
    return now() - start;
}

int main(int argc, char **argv) {
    static struct client clients[CLIENTS];
    if (argc != 8) errx(2, "usage: load udp|tcp|tls ADDRESS QUERIES SECONDS WINDOW PASSES RATE");
    enum transport transport = !strcmp(argv[1], "tls") ? TLS : !strcmp(argv[1], "tcp") ? TCP : UDP;
    signal(SIGPIPE, SIG_IGN);
    long total = read_queries(argv[3]), passes = atol(argv[6]);
    for (int c = 0; c < CLIENTS; c++) {
        /* Each in a network of its own, so that nothing gains from clients that share an address. */
        char source[32];
        snprintf(source, sizeof source, "127.200.%d.1", c);
        clients[c].transport = transport;
        clients[c].source = loopback(source, 0);
        clients[c].server = loopback(argv[2], transport == TLS ? 853 : 53);
        client_open(&clients[c]);
    }
    long limit = passes ? passes * total : 1L << 60;
    double seconds = run(clients, atof(argv[4]), atoi(argv[5]), limit, atof(argv[7]));
    printf("%ld %ld %ld %.3f %d %d\n", right, wrong, lost, seconds, percentile(.5), percentile(.99));
    return 0;
}
