/* A script for any suite that costs next to nothing. To the fifo REPORTS a start writes its pid, and
   waits; a reset or a finish hook writes 0, and ends. */
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

int main(int argc, char **argv) {
    const char *slash = strrchr(argv[0], '/');
    int is_reset = !strcmp(slash ? slash + 1 : argv[0], "finish") || (argc > 1 && !strcmp(argv[1], "reset"));
    int pid = is_reset ? 0 : getpid();
#ifdef READY_FD
    if (!is_reset && write(READY_FD, "\n", 1) != 1)
        return 1;
#endif
    if (write(open(REPORTS, O_WRONLY), &pid, sizeof pid) == sizeof pid && !is_reset)
        pause();
    return 0;
}
