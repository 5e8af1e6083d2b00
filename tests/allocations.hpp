#pragma once

namespace keedmd::testing {

/// How often this thread has called operator new.
long allocations();

}  // namespace keedmd::testing
