(module
  (import "host" "next" (func $next (param i32) (result i32)))
  (func (export "add") (param i32 i32) (result i32)
    (i32.add (local.get 0) (local.get 1)))
  ;; Counts up to $limit, one call of the host at a time.
  (func (export "count") (param $limit i32) (result i32) (local $n i32)
    (loop $again
      (br_if $again (i32.lt_u (local.tee $n (call $next (local.get $n))) (local.get $limit))))
    (local.get $n)))
