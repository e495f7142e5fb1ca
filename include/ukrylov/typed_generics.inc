! Included once for each precision, with the kind wp: the generic names that are not bound to a type.

  !> Reads a Matrix Market file, dense or coordinate, into an allocatable array of rank 2.
  interface ukrylov_block_read
    module procedure block_read_real, block_read_complex
  end interface

  interface view_of
    module procedure view_real, view_complex, view_real_vector, view_complex_vector, view_indices32, view_indices64
  end interface
