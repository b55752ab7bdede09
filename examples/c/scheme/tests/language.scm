; What each line prints follows its arrow.

(print (list (+) (* 6 7) (- 5) (- 10 1 2) (quotient -7 2) (remainder 7 2))) ;> (0 42 -5 7 -3 1)
(print (list (< 1 2) (<= 2 2) (= 1 2) (> 1 2) (>= 3 2))) ;> (#t #t #f #f #t)
(print '(a (b . c) #(1 "two") 'd)) ;> (a (b . c) #(1 two) (quote d))
(print (list (and) (or) (and 1 2) (and #f (car 0)) (or #f 3 (car 0)))) ;> (#t #f 2 #f 3)
(print (map (lambda (n) (cond ((< n 0) 'minus) ((= n 0) 'zero) (else 'plus))) '(-1 0 1))) ;> (minus zero plus)

(define (make-counter)
  (define count 0)
  (lambda () (set! count (+ count 1)) count))
(let ((first (make-counter)) (second (make-counter)))
  (first)
  (print (list (first) (second)))) ;> (2 1)
(print ((lambda (a . rest) (cons rest a)) 1 2 3)) ;> ((2 3) . 1)
(print (let count ((n 5) (done '())) (if (= n 0) done (count (- n 1) (cons n done))))) ;> (1 2 3 4 5)
(print (append '(1 2) (reverse '(4 3)))) ;> (1 2 3 4)

(define squares (make-vector 4 0))
(for-each (lambda (i) (vector-set! squares i (* i i))) '(0 1 2 3))
(print (list squares (vector-length squares) (vector-ref squares 3))) ;> (#(0 1 4 9) 4 9)
(print (list (equal? squares (vector 0 1 4 9)) (equal? '(1 "a") '(1 "b")))) ;> (#t #f)
(print (substring (string-append "re" "prieve" 7) 2 9)) ;> prieve7
(print (string-length "a\"\\\n")) ;> 4
(print (eq? 'name (string->symbol (string "na" 'me)))) ;> #t

; The intern table and a weak box let go of what nothing else holds.
(define kept (string->symbol "made-and-kept"))
(define boxes (list (weak-box kept) (weak-box (string->symbol "made-and-dropped"))))
(collect)
(print (map weak-box-value boxes)) ;> (made-and-kept #f)
(print (eq? kept (string->symbol "made-and-kept"))) ;> #t

(define buffer (buffer-get))
(for-each (lambda (item) (buffer-add! buffer item "-")) '(1 (2) three))
(print (buffer->string buffer)) ;> 1-(2)-three-
(buffer-put! buffer)
(print (try (buffer-put! buffer))) ;> buffer-put!: the buffer is back in the pool
(print (string-length (buffer->string (buffer-get)))) ;> 0

(print (try (+ 1 (error "gave up at " 3)))) ;> gave up at 3
(print (try (list (try (car 1)) (try 2) (cdr 3)))) ;> cdr: argument 1 is not a pair
(print (try missing)) ;> `missing` is not defined
(print (try (let () (define a b) (define b 1) a))) ;> `b` is not defined
(print (try (1 2))) ;> only a procedure can be called
(print (try (make-counter 1))) ;> a procedure wants 0 arguments, and got 1
(print (try (vector-ref squares -1))) ;> vector-ref: argument 2 is out of range
(print (try (quotient 1 0))) ;> quotient: division by zero
(print (try (* 4611686018427387903 2))) ;> *: the result is too large

(define (circle) (let ((items (list 1 2))) (set-cdr! (cdr items) items) items))
(print (circle)) ;> (1 2 . ...)
(print (try (map - (circle)))) ;> the list is circular, or does not end in ()
(vector-set! squares 0 squares)
(print squares) ;> #(... 1 4 9)
