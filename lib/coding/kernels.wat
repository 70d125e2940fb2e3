;; GF(256) kernels, four vectors of 16 bytes a step. simd-kernels.ts lays out the memory and fills the tables.
;; Both round the length up to whole steps, so their ranges need up to 63 spare bytes after them.
(module
  (memory (export "memory") 1 1)

  ;; target ^= source
  (func (export "add") (param $source i32) (param $target i32) (param $length i32)
    (local $end i32)
    (local.set $end (i32.add (local.get $source) (local.get $length)))
    (block $done
      (loop $next
        (br_if $done (i32.ge_u (local.get $source) (local.get $end)))
        (v128.store offset=0 (local.get $target)
          (v128.xor (v128.load offset=0 (local.get $target)) (v128.load offset=0 (local.get $source))))
        (v128.store offset=16 (local.get $target)
          (v128.xor (v128.load offset=16 (local.get $target)) (v128.load offset=16 (local.get $source))))
        (v128.store offset=32 (local.get $target)
          (v128.xor (v128.load offset=32 (local.get $target)) (v128.load offset=32 (local.get $source))))
        (v128.store offset=48 (local.get $target)
          (v128.xor (v128.load offset=48 (local.get $target)) (v128.load offset=48 (local.get $source))))
        (local.set $source (i32.add (local.get $source) (i32.const 64)))
        (local.set $target (i32.add (local.get $target) (i32.const 64)))
        (br $next))))

  ;; target ^= factor * source
  ;; Multiplication distributes over XOR, so a byte's product is the XOR of its two nibbles' products, and a swizzle
  ;; looks up 16 nibbles at once. $tables points at the factor's 16 low-nibble products, then its 16 high-nibble ones.
  (func (export "multiplyAdd") (param $tables i32) (param $source i32) (param $target i32) (param $length i32)
    (local $end i32) (local $low v128) (local $high v128) (local $nibble v128) (local $bytes v128)
    (local.set $end (i32.add (local.get $source) (local.get $length)))
    (local.set $low (v128.load (local.get $tables)))
    (local.set $high (v128.load offset=16 (local.get $tables)))
    (local.set $nibble (i8x16.splat (i32.const 0x0f)))
    (block $done
      (loop $next
        (br_if $done (i32.ge_u (local.get $source) (local.get $end)))
        ;; x86 has no shift of single bytes: shift pairs, and mask what crossed over.
        (local.set $bytes (v128.load offset=0 (local.get $source)))
        (v128.store offset=0 (local.get $target)
          (v128.xor
            (v128.load offset=0 (local.get $target))
            (v128.xor
              (i8x16.swizzle (local.get $low) (v128.and (local.get $bytes) (local.get $nibble)))
              (i8x16.swizzle (local.get $high)
                (v128.and (i16x8.shr_u (local.get $bytes) (i32.const 4)) (local.get $nibble))))))
        (local.set $bytes (v128.load offset=16 (local.get $source)))
        (v128.store offset=16 (local.get $target)
          (v128.xor
            (v128.load offset=16 (local.get $target))
            (v128.xor
              (i8x16.swizzle (local.get $low) (v128.and (local.get $bytes) (local.get $nibble)))
              (i8x16.swizzle (local.get $high)
                (v128.and (i16x8.shr_u (local.get $bytes) (i32.const 4)) (local.get $nibble))))))
        (local.set $bytes (v128.load offset=32 (local.get $source)))
        (v128.store offset=32 (local.get $target)
          (v128.xor
            (v128.load offset=32 (local.get $target))
            (v128.xor
              (i8x16.swizzle (local.get $low) (v128.and (local.get $bytes) (local.get $nibble)))
              (i8x16.swizzle (local.get $high)
                (v128.and (i16x8.shr_u (local.get $bytes) (i32.const 4)) (local.get $nibble))))))
        (local.set $bytes (v128.load offset=48 (local.get $source)))
        (v128.store offset=48 (local.get $target)
          (v128.xor
            (v128.load offset=48 (local.get $target))
            (v128.xor
              (i8x16.swizzle (local.get $low) (v128.and (local.get $bytes) (local.get $nibble)))
              (i8x16.swizzle (local.get $high)
                (v128.and (i16x8.shr_u (local.get $bytes) (i32.const 4)) (local.get $nibble))))))
        (local.set $source (i32.add (local.get $source) (i32.const 64)))
        (local.set $target (i32.add (local.get $target) (i32.const 64)))
        (br $next)))))
