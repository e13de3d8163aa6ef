#define _GNU_SOURCE
#include "client.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum { HEADER = 12 };

void client_open(struct client *client) {
    static SSL_CTX *context;
    if (client->fd) close(client->fd);
    SSL_free(client->tls);
    client->held = 0;

    int fd = client->fd = socket(AF_INET, client->transport == UDP ? SOCK_DGRAM : SOCK_STREAM, 0);
    struct timeval patience = {.tv_sec = 10};
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    if (bind(fd, (struct sockaddr *)&client->source, sizeof client->source)) err(1, "bind");
    if (connect(fd, (struct sockaddr *)&client->server, sizeof client->server)) err(1, "connect");
    if (client->transport != UDP) setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (client->transport == TLS) {
        if (!context) {
            context = SSL_CTX_new(TLS_client_method());
            SSL_CTX_set_read_ahead(context, 1);
        }
        client->tls = SSL_new(context);
        SSL_set_fd(client->tls, fd);
        if (SSL_connect(client->tls) != 1) errx(1, "the TLS handshake failed");
    }
    fcntl(fd, F_SETFL, O_NONBLOCK);
}

static int send_datagrams(struct client *client, const struct query *queries, int count) {
    struct iovec vectors[BATCH];
    struct mmsghdr messages[BATCH];
    for (int i = 0; i < count; i++) {
        vectors[i] = (struct iovec){(void *)queries[i].bytes, queries[i].length};
        messages[i].msg_hdr = (struct msghdr){.msg_iov = &vectors[i], .msg_iovlen = 1};
    }
    int sent = sendmmsg(client->fd, messages, count, 0);
    return sent > 0 ? sent : 0;
}

int client_send(struct client *client, const struct query *queries, int count) {
    if (client->transport == UDP) return send_datagrams(client, queries, count);
    unsigned char frames[BATCH * (2 + MAX_QUERY)];
    int length = 0;
    for (int i = 0; i < count; i++) {
        frames[length++] = 0;
        frames[length++] = queries[i].length;
        memcpy(frames + length, queries[i].bytes, queries[i].length);
        length += queries[i].length;
    }
    /* The window is far smaller than a socket's buffer, so only a closed stream takes less. */
    long written = client->tls ? SSL_write(client->tls, frames, length)
                               : write(client->fd, frames, length);
    return written == length ? count : 0;
}

static int receive_datagrams(struct client *client, void (*each)(const unsigned char *)) {
    static unsigned char headers[BATCH][HEADER];
    static struct iovec vectors[BATCH];
    static struct mmsghdr messages[BATCH];
    for (int i = 0; i < BATCH && !vectors[i].iov_base; i++) {
        vectors[i] = (struct iovec){headers[i], HEADER};
        messages[i].msg_hdr = (struct msghdr){.msg_iov = &vectors[i], .msg_iovlen = 1};
    }
    int count = recvmmsg(client->fd, messages, BATCH, 0, NULL);
    for (int i = 0; i < count; i++) each(headers[i]);
    return count > 0 ? count : 0;
}

int client_receive(struct client *client, void (*each)(const unsigned char *)) {
    if (client->transport == UDP) return receive_datagrams(client, each);
    unsigned char *at = client->partial, *end = at + client->held;
    int room = sizeof client->partial - client->held, count = 0;
    long got = client->tls ? SSL_read(client->tls, end, room) : read(client->fd, end, room);
    if (got <= 0) {
        int is_open = client->tls ? SSL_get_error(client->tls, got) == SSL_ERROR_WANT_READ
                                  : got < 0 && errno == EAGAIN;
        return is_open ? 0 : -1;
    }
    for (end += got; end - at >= 2; count++) {
        int length = at[0] << 8 | at[1];
        if (length < HEADER || length > MAX_REPLY) errx(1, "a reply has %d bytes", length);
        if (end - at < 2 + length) break;
        each(at + 2);
        at += 2 + length;
    }
    client->held = end - at;
    memmove(client->partial, at, client->held);
    return count;
}
