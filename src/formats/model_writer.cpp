#include "formats/json_writer.hpp"
#include "formats/model_fields.hpp"
#include "formats/model_file.hpp"
#include "formats/output_file.hpp"

namespace keedmd {

std::string detail::format_model(const Model& model) {
  StoredModel stored{ModelData::of(model), model.A(), model.B(), model.N(), {}};
  for (const runtime::Product& p : stored.data.lifting.products) {
    stored.products.push_back({p.a, p.b, p.c, p.d, p.sign, p.scale});
  }
  return json_object([&](JsonWriter& json) {
    json("format", kModelFormatName);
    json("version", kModelFormatVersion);
    fields(json, stored);
  });
}

void Model::save(const std::filesystem::path& file) const {
  detail::write_file(file, detail::format_model(*this));
}

}  // namespace keedmd
