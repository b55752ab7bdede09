// The header in C++11, with lambdas for callbacks and a destructor of C++'s own.
#include <reprieve.h>

#include <memory>
#include <new>

int main() {
    using Owner = std::shared_ptr<int>;
    static_assert(alignof(Owner) <= REPRIEVE_ALIGNMENT, "the heap can hold it");
    std::unique_ptr<reprieve_heap, decltype(&reprieve_close)> heap(reprieve_open(nullptr, 0), reprieve_close);
    reprieve_type_options options = {};
    options.destroy = [](reprieve_heap *, void *object, void *) { static_cast<Owner *>(object)->~Owner(); };
    reprieve_type *type = reprieve_type_new(heap.get(), &options, sizeof options);
    Owner shared = std::make_shared<int>(7);
    new (reprieve_alloc(heap.get(), type, sizeof(Owner))) Owner(shared);
    bool was_held = shared.use_count() == 2;
    reprieve_status status = reprieve_collect(heap.get());
    return was_held && status == REPRIEVE_OK && shared.use_count() == 1 ? 0 : 1;
}
