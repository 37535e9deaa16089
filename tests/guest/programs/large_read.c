// large_read FILE HOW [COMMAND...]: reads more pages at once than there are frames, with O_DIRECT if
// DIRECT is set. HOW is plain, aio, uring, thread (one that started before the open), inherited
// (as standard input) or sent (over the socket that standard input is).
// With create it writes the file; with bequeath or send it opens it for COMMAND.
#include "../../programs/uring.h"
#include <linux/aio_abi.h>
#include <sys/socket.h>

#define COUNT 256

static atomic_int file = -1;

static void *read_all(void *pages) {
    while (file < 0) sched_yield();
    CHECK(pread(file, pages, COUNT * PAGE, 0) == COUNT * PAGE);
    return NULL;
}

// Sends a descriptor, or with -1 receives one.
static int pass(int socket, int descriptor) {
    char control[CMSG_SPACE(sizeof descriptor)], byte = 0;
    struct msghdr message = {NULL, 0, &(struct iovec){&byte, 1}, 1, control, sizeof control, 0};
    struct cmsghdr *rights = CMSG_FIRSTHDR(&message);
    *rights = (struct cmsghdr){CMSG_LEN(sizeof descriptor), SOL_SOCKET, SCM_RIGHTS};
    memcpy(CMSG_DATA(rights), &descriptor, sizeof descriptor);
    CHECK((descriptor < 0 ? recvmsg(socket, &message, 0) : sendmsg(socket, &message, 0)) == 1);
    return memcpy(&descriptor, CMSG_DATA(rights), sizeof descriptor), descriptor;
}

int main(int count, char **words) {
    CHECK(count > 2);
    const char *how = words[2];
    char *pages = map(COUNT);
    int flags = getenv("DIRECT") ? O_DIRECT : 0;
    if (!strcmp(how, "create")) {
        fill(pages, COUNT, 1);
        CHECK(write(creat(words[1], 0666), pages, COUNT * PAGE) == COUNT * PAGE);
        return 0;
    }
    if (!strcmp(how, "bequeath") || !strcmp(how, "send")) {
        int opened = open(words[1], O_RDONLY | flags), ends[2];
        CHECK(opened >= 0 && socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
        if (*how == 's') pass(ends[1], opened);
        CHECK(dup2(*how == 's' ? ends[0] : opened, 0) == 0 && close(opened) == 0);
        CHECK(execvp(words[3], words + 3) == 0);
    }
    pthread_t thread = !strcmp(how, "thread") ? spawn(read_all, pages) : 0;
    file = !strcmp(how, "inherited") ? 0 : !strcmp(how, "sent") ? pass(0, -1) : open(words[1], O_RDONLY | flags);
    CHECK(file >= 0);
    if (!strcmp(how, "aio")) {
        aio_context_t context = 0;
        struct iocb read = {.aio_fildes = file, .aio_buf = (uintptr_t)pages, .aio_nbytes = COUNT * PAGE};
        struct io_event done;
        CHECK(syscall(SYS_io_setup, 1, &context) == 0 && syscall(SYS_io_submit, context, 1, &(struct iocb *){&read}) == 1);
        CHECK(syscall(SYS_io_getevents, context, 1, 1, &done, NULL) == 1 && done.res == COUNT * PAGE);
    } else if (!strcmp(how, "uring")) {
        struct ring ring = new_ring();
        struct io_uring_sqe read = {.opcode = IORING_OP_READ, .fd = file, .addr = (uintptr_t)pages, .len = COUNT * PAGE};
        CHECK(perform(&ring, read) == COUNT * PAGE);
    } else {
        thread ? join(thread) : read_all(pages);
    }
    flush(), VERIFY(pages, COUNT, 1);
}
