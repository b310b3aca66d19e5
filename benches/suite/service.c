/* An rc.main that costs next to nothing: start writes one byte and waits, reset ends at once. */
#include <unistd.h>

int main(int argc, char **argv) {
    if (argc > 1 && argv[1][0] == 's' && write(1, "", 1) == 1)
        pause();
    return 0;
}
