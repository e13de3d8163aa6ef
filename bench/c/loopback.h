/* These programs talk to this machine only. */
#pragma once
#include <arpa/inet.h>
#include <err.h>

static inline struct sockaddr_in loopback(const char *text, int port) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(port)};
    if (!inet_aton(text, &address.sin_addr) || ntohl(address.sin_addr.s_addr) >> 24 != 127)
        errx(2, "%s is not a loopback address", text);
    return address;
}
