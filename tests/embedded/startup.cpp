// The least that starts a Cortex-M4F, and talks to the emulator by semihosting.
#include <cstdint>

int run_closed_loop();

extern "C" {
extern std::uint32_t data_load[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];
}

namespace {

void call_host(std::uintptr_t operation, std::uintptr_t argument) {
  asm volatile("mov r0, %0\n mov r1, %1\n bkpt 0xab"
               :
               : "r"(operation), "r"(argument)
               : "r0", "r1", "memory");
}

void finish(bool succeeded) { call_host(0x18, succeeded ? 0x20026 : 0x20023); }
void fault() { finish(false); }

// The board's first timer, which counts down at 25 MHz.
volatile std::uint32_t* timer() { return reinterpret_cast<volatile std::uint32_t*>(0x40000000); }
enum TimerRegister { kControl, kValue, kReload };

void reset() {
  timer()[kReload] = 0xFFFFFFFF;
  timer()[kValue] = 0xFFFFFFFF;
  timer()[kControl] = 1;
  auto* coprocessor_access = reinterpret_cast<volatile std::uint32_t*>(0xE000ED88);
  *coprocessor_access = *coprocessor_access | 0xFU << 20;  // Switches the FPU on.
  asm volatile("dsb\n isb" : : : "memory");
  const std::uint32_t* from = data_load;
  for (std::uint32_t* to = data_start; to < data_end; ++to) *to = *from++;
  for (std::uint32_t* to = bss_start; to < bss_end; ++to) *to = 0;
  finish(run_closed_loop() == 0);
}

struct Vectors {
  std::uint32_t* stack;
  void (*handlers[3])();
};
[[gnu::section(".vectors"), gnu::used]] const Vectors kVectors{stack_top, {reset, fault, fault}};

}  // namespace

// Under QEMU's -icount shift=0 an instruction takes a nanosecond, so a tick is 40 of them.
unsigned long instructions() { return 40 * ~timer()[kValue]; }

// The most that it has held so far, in bytes. The emulator's memory starts as zeros.
unsigned long stack_depth() {
  const std::uint32_t* word = bss_end;
  while (*word == 0) ++word;
  return sizeof *word * (stack_top - word);
}

void print_text(const char* text) { call_host(0x04, reinterpret_cast<std::uintptr_t>(text)); }
