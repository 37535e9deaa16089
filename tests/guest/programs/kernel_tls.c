// The kernel decrypts records straight into fresh pages, over the loopback interface.
#include "../../programs/common.h"
#include <linux/tls.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#define COUNT 32

static void use_tls(int socket, int direction) {
    struct tls12_crypto_info_aes_gcm_128 keys = {.info = {TLS_1_2_VERSION, TLS_CIPHER_AES_GCM_128}};
    NEED(setsockopt(socket, SOL_TCP, TCP_ULP, "tls", 3) == 0, "kernel TLS");
    CHECK(setsockopt(socket, SOL_TLS, direction, &keys, sizeof keys) == 0);
}

int main(void) {
    struct sockaddr_in address = {AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof address;
    int listener = socket(AF_INET, SOCK_STREAM, 0), sender = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(bind(listener, &address, size) == 0 && listen(listener, 1) == 0);
    CHECK(getsockname(listener, &address, &size) == 0 && connect(sender, &address, size) == 0);
    int receiver = accept(listener, NULL, NULL);
    use_tls(sender, TLS_TX), use_tls(receiver, TLS_RX);
    char *source = map(COUNT), *pages = map(COUNT);
    fill(source, COUNT, 1);
    for (long at = 0; at < COUNT * PAGE; at += 4 * PAGE) {
        CHECK(send(sender, source + at, 4 * PAGE, 0) == 4 * PAGE);
        // In some round the record's first page is the oldest of 64, and a fault on another evicts it.
        volatile char *others = map(64);
        ((volatile char *)pages)[at] = 0;
        for (long i = 0; i < 56 + at / PAGE / 4; i++) others[i * PAGE] = 1;
        CHECK(recv(receiver, pages + at, 4 * PAGE, MSG_WAITALL) == 4 * PAGE);
    }
    VERIFY(pages, COUNT, 1);
}
