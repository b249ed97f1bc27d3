;; Operands that become constants only when a store is forwarded to its load, after the last folding.
(module
  (memory 1)
  (func $first (param i32) (result i32) (i32.store (i32.const 0) (local.get 0)) (i32.load (i32.const 0)))
  (func (export "mul") (param i32) (result i32) (i32.mul (call $first (i32.const 18)) (local.get 0)))
  (func (export "and") (param i32) (result i32) (i32.and (call $first (i32.const 255)) (local.get 0)))
  (func (export "sub") (param i32) (result i32) (i32.sub (call $first (i32.const 18)) (local.get 0)))
  (func (export "both") (result i32) (i32.mul (call $first (i32.const 18)) (call $first (i32.const 7))))
  (func (export "shl") (param i32) (result i32) (i32.shl (local.get 0) (call $first (i32.const 33))))
  (func (export "div") (param i32) (result i32) (i32.div_s (local.get 0) (call $first (i32.const -1)))))

(assert_return (invoke "mul" (i32.const 5)) (i32.const 90))
(assert_return (invoke "and" (i32.const 0x1234)) (i32.const 0x34))
(assert_return (invoke "sub" (i32.const 5)) (i32.const 13))
(assert_return (invoke "both") (i32.const 126))
(assert_return (invoke "shl" (i32.const 5)) (i32.const 10))
(assert_return (invoke "div" (i32.const 5)) (i32.const -5))
(assert_trap (invoke "div" (i32.const 0x80000000)) "integer overflow")
