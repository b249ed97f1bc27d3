;; A program that changes its ways once it has been optimised: `run FIRST SECOND` makes so many calls in each phase.
;; The second takes the branch, the table jump's arms and the indirect callee that the first never did.
(module
  (memory 1)
  (table funcref (elem $scramble $fold))
  (func $scramble (param i32) (result i32) (i32.mul (local.get 0) (i32.const 0x9e3779b1)))
  (func $fold (param i32) (result i32) (i32.xor (local.get 0) (i32.shr_u (local.get 0) (i32.const 15))))
  (func $cell (param i32) (result i32) (i32.and (local.get 0) (i32.const 0xffc)))

  (func $round (param $phase i32) (param $x i32) (result i32) (local $n i32) (local $a i32) (local $b i32)
    (local.set $n (i32.const 200))
    (loop $next
      (local.set $x (call_indirect (param i32) (result i32) (i32.add (local.get $x) (local.get $n)) (local.get $phase)))
      (if (local.get $phase)
        (then (i32.store (call $cell (local.get $a)) (i32.add (local.get $x) (i32.load (call $cell (local.get $n))))))
        (else (local.set $b (i32.rotl (i32.add (local.get $b) (local.get $x)) (i32.const 5)))))
      (block $done
        (block $3 (block $2 (block $1 (block $0
          (br_table $0 $1 $2 $3 (i32.add (i32.shl (local.get $phase) (i32.const 1)) (i32.and (local.get $n) (i32.const 1)))))
          (local.set $a (i32.add (local.get $a) (local.get $x))) (br $done))
          (local.set $a (i32.xor (local.get $a) (local.get $b))) (br $done))
          (local.set $a (i32.sub (local.get $a) (call $fold (local.get $x)))) (br $done))
        (local.set $b (i32.add (local.get $b) (i32.load (call $cell (local.get $a))))))
      (br_if $next (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
    (i32.add (local.get $x) (i32.add (local.get $a) (local.get $b))))

  (func $phase (param $phase i32) (param $calls i32) (param $x i32) (result i32)
    (loop $next
      (local.set $x (call $round (local.get $phase) (local.get $x)))
      (br_if $next (local.tee $calls (i32.sub (local.get $calls) (i32.const 1)))))
    (local.get $x))

  (func (export "run") (param $first i32) (param $second i32) (result i32)
    (call $phase (i32.const 1) (local.get $second) (call $phase (i32.const 0) (local.get $first) (i32.const 1)))))
