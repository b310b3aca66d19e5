/* A script for any suite that costs next to nothing. To the fifo REPORTS a start writes its pid, and
   waits; a reset or a finish hook writes 0, and ends. */
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

int main(int argc, char **argv) {
    const char *slash = strrchr(argv[0], '/');
    int is_reset = !strcmp(slash ? slash + 1 : argv[0], "finish") || (argc > 1 && !strcmp(argv[1], "reset"));
    int pid = is_reset ? 0 : getpid();
    if (write(open(REPORTS, O_WRONLY), &pid, sizeof pid) == sizeof pid && !is_reset)
        pause();
    return 0;
}
