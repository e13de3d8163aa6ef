/* One client of the load generator, over UDP, TCP or TLS. Nothing here blocks once it is open. */
#pragma once
#include <netinet/in.h>
#include <openssl/ssl.h>

enum { BATCH = 32, MAX_QUERY = 255, MAX_REPLY = 4096 };

enum transport { UDP, TCP, TLS };

struct query {
    unsigned char length;
    unsigned char bytes[MAX_QUERY];
};

struct client {
    enum transport transport;
    struct sockaddr_in source, server;
    int fd;
    SSL *tls;
    /* Bytes of a stream that are not yet a whole message. */
    unsigned char partial[8 * MAX_REPLY];
    size_t held;
};

/* Connects, in place of any earlier connection. */
void client_open(struct client *client);

/* Returns how many of at most BATCH queries were sent. */
int client_send(struct client *client, const struct query *queries, int count);

/* Calls `each` with the header of every reply that has come. Returns their number, or -1 if the
 * server has closed the connection. */
int client_receive(struct client *client, void (*each)(const unsigned char *header));
