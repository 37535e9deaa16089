// fuse_server DIRECTORY COMMAND...: while the command runs, any name in the directory is a file of
// 256 pages of pattern 1, which bypasses the page cache.
#include "../../programs/common.h"
#include <linux/fuse.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/uio.h>

#define COUNT 256

static void *serve(void *argument) {
    int device = (long)argument;
    char *contents = map(COUNT + 1), *request = map(4);
    struct fuse_in_header *in = (void *)request;
    fill(contents, COUNT + 1, 1);
    while (read(device, request, 4 * PAGE) > 0) {
        struct fuse_attr file = {.ino = 2, .size = COUNT * PAGE, .mode = S_IFREG | 0444, .nlink = 1};
        struct fuse_init_out init = {7, 31, .flags = FUSE_MAX_PAGES, .max_write = PAGE, .max_pages = COUNT};
        struct fuse_entry_out entry = {.nodeid = 2, .attr = file};
        struct fuse_attr_out attributes = {.attr = file};
        struct fuse_open_out opened = {.open_flags = FOPEN_DIRECT_IO};
        struct fuse_read_in *read = (void *)(in + 1);
        struct iovec body = {0};
        switch (in->opcode) {
            case FUSE_INIT: body = (struct iovec){&init, sizeof init}; break;
            case FUSE_LOOKUP: body = (struct iovec){&entry, sizeof entry}; break;
            case FUSE_GETATTR: body = (struct iovec){&attributes, sizeof attributes}; break;
            case FUSE_OPEN: body = (struct iovec){&opened, sizeof opened}; break;
            case FUSE_READ: body = (struct iovec){contents + read->offset, read->size}; break;
            case FUSE_FORGET: case FUSE_BATCH_FORGET: case FUSE_INTERRUPT: continue;
        }
        struct fuse_out_header out = {sizeof out + body.iov_len, body.iov_base ? 0 : -ENOSYS, in->unique};
        CHECK(writev(device, (struct iovec[]){{&out, sizeof out}, body}, 2) > 0 || errno == ENOENT);
    }
    return NULL;
}

int main(int count, char **words) {
    char options[64];
    long device = open("/dev/fuse", O_RDWR | O_CLOEXEC);
    snprintf(options, sizeof options, "fd=%ld,rootmode=40000,user_id=0,group_id=0", device);
    CHECK(count > 2 && mount("test", words[1], "fuse", 0, options) == 0);
    pid_t child = checked_fork();
    if (!child) CHECK(execvp(words[2], words + 2) == 0);
    spawn(serve, (void *)device);
    int status = status_of(child);
    CHECK(umount2(words[1], MNT_DETACH) == 0);
    _exit(WIFEXITED(status) ? WEXITSTATUS(status) : 1);
}
