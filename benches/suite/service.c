/* A service script for any suite, which costs almost nothing to run. As a start script it writes its
   pid to the FIFO at REPORTS and waits. As a reset or finish script it writes 0 there and exits. */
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
