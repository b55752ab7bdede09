; It runs with --limit 4000000. What each line prints follows its arrow.

; A million calls in tail position take no stack.
(define (even? n) (or (= n 0) (and #t (odd? (- n 1)))))
(define (odd? n) (cond ((= n 0) #f) (else (let () (even? (- n 1))))))
(print (even? 1000000)) ;> #t

; Other recursion is bounded by the limit alone, and the memory comes back.
(define (depth n) (if (= n 0) 0 (+ 1 (depth (- n 1)))))
(print (depth 20000)) ;> 20000
(print (try (depth -1))) ;> out of memory
(define (hoard items) (hoard (cons (make-vector 5 items) items)))
(print (try (hoard '()))) ;> out of memory
(define (double text) (double (string-append text text)))
(print (try (double "text"))) ;> out of memory
(print (try (make-vector 4000000000))) ;> out of memory
(print (try (make-vector 4000000000000))) ;> out of memory
(print (depth 20000)) ;> 20000

; Each of these fits only once the one before has been collected.
(define (repeat n action) (cond ((> n 0) (action n) (repeat (- n 1) action))))
(repeat 10 (lambda (n) (make-vector 300000 n)))

(define before (symbol-count))
(repeat 100000 (lambda (n) (string->symbol (string "name-" n))))
(collect)
(print (<= (symbol-count) before)) ;> #t

; A buffer is local, then a victim, and then gone.
(define (held) (let ((counts (buffer-pool))) (list (car counts) (car (cdr counts)))))
(define (held-after-collecting) (collect) (held))
(collect)
(collect)
(buffer-put! (buffer-get))
(print (list (held) (held-after-collecting) (held-after-collecting))) ;> ((1 0) (0 1) (0 0))

; Data that is deep, shared or circular takes bounded time and stack.
(define (nest n wrap item) (if (= n 0) item (nest (- n 1) wrap (wrap item))))
(print (string-length (string (nest 50000 list 0)))) ;> 1005
(print (try (equal? (nest 1000 list 0) (nest 1000 list 0)))) ;> equal?: the data is too deep, too large or circular
(define (shared) (nest 100 (lambda (item) (cons item item)) '()))
(print (< (string-length (try (string (shared)))) 4000000)) ;> #t
(print (try (equal? (shared) (shared)))) ;> equal?: the data is too deep, too large or circular
(define (circle) (let ((items (list 1))) (set-cdr! items items) items))
(print (try (equal? (circle) (circle)))) ;> equal?: the data is too deep, too large or circular
