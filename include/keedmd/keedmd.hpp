// The whole library.
#pragma once

#include "keedmd/error.hpp"
#include "keedmd/export.hpp"
#include "keedmd/fit.hpp"
#include "keedmd/logs.hpp"
#include "keedmd/matrix.hpp"
#include "keedmd/model.hpp"
#include "keedmd/mpc.hpp"
#include "keedmd/planner.hpp"
#include "keedmd/predict.hpp"
#include "keedmd/rehearse.hpp"
#include "keedmd/systems.hpp"
#include "keedmd/version.hpp"
