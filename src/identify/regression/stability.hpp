// Keeping the free response of a linear lifted model bounded.
#pragma once

#include "model/model_data.hpp"

namespace keedmd::detail {

/// The largest modulus of an eigenvalue of A, leaving out the constant feature's 1.
double spectral_radius(const ModelData& model);

/// Scales the eigenvalues of A that lie beyond `radius` into it, and leaves the others where they
/// are. In coordinates standardised by `scales`, only the orthogonal projection onto their left
/// invariant subspace changes, as when a diagonal block of the Schur form is scaled.
void limit_spectral_radius(ModelData& model, double radius, const Vector& scales);

}  // namespace keedmd::detail
