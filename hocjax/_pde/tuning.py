TUNING = dict(sat=0.14, lim=16.0, zv=7.2, top=0.8, zx=10.5, tail=0.45, tail_rho=0.85, ax=1.44, ax_w=3.1, ax_p=0.73, ax_rho=0.63,
  cx=0.11, cx_s=-0.27, av=1.5, av_p=-0.1, av_0=3.8, cv=-0.5, mem=0.67, av_s=0.5, tail_s=0.5,
  am_w=0.5, am_c=0.3, b_w=0.25, b_k=0.7, b_v=1.0, omega=1.0)
