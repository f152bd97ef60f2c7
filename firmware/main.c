/* Entry point for `make`. The Arduino IDE uses emg_board.ino instead. */
#include "emg_board/board.h"

int main(void) {
    board_setup();
    for (;;) board_loop();
}
