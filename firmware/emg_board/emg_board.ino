// The sEMG board of mmtbox, for an Arduino UNO or Nano. The program is plain C, in the other tabs.
extern "C" {
#include "board.h"
}

void setup() { board_setup(); }

void loop() { board_loop(); }
