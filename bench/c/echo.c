/* Turns UDP packets round and does nothing else, to show what the kernel allows.
 *
 *   echo ADDRESS
 */
#define _GNU_SOURCE
#include <stdio.h>
#include <sys/socket.h>

#include "loopback.h"

enum { BATCH = 64, PACKET = 1500 };

int main(int argc, char **argv) {
    static unsigned char packets[BATCH][PACKET];
    static struct sockaddr_in peers[BATCH];
    static struct iovec vectors[BATCH];
    static struct mmsghdr messages[BATCH];

    if (argc != 2) errx(2, "usage: echo ADDRESS");
    struct sockaddr_in address = loopback(argv[1], 53);
    int fd = socket(AF_INET, SOCK_DGRAM, 0);
    if (bind(fd, (struct sockaddr *)&address, sizeof address)) err(1, "bind");
    for (int count = BATCH;;) {
        for (int i = 0; i < count; i++) {
            vectors[i] = (struct iovec){packets[i], PACKET};
            messages[i].msg_hdr = (struct msghdr){
                .msg_name = &peers[i],
                .msg_namelen = sizeof peers[i],
                .msg_iov = &vectors[i],
                .msg_iovlen = 1,
            };
        }
        count = recvmmsg(fd, messages, BATCH, MSG_WAITFORONE, NULL);
        for (int i = 0; i < count; i++) {
            packets[i][2] |= 0x80;
            vectors[i].iov_len = messages[i].msg_len;
        }
        if (count > 0) sendmmsg(fd, messages, count, 0);
    }
}
