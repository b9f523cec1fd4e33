# Writes OUTPUT, a C++ file that holds the digest of the core's and the bindings' sources under ROOT.
file(GLOB_RECURSE sources RELATIVE ${ROOT} ${ROOT}/core_cpp/*.[ch]pp ${ROOT}/bindings/*.[ch]pp)
foreach(source ${sources})
  file(SHA256 ${ROOT}/${source} digest)
  string(APPEND listing "${source} ${digest}\n")
endforeach()
string(SHA256 digest "${listing}")
file(WRITE ${OUTPUT} "namespace essplan::bindings {\nconst char* source_digest() { return \"${digest}\"; }\n}\n")
